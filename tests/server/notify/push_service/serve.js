// web-push-testing listens on every interface, so it is started here with loopback only.

const express = require("express");
const { PushApiModel } = require("web-push-testing/src/PushApiModel");
const Server = require("web-push-testing/src/server");

const listen = express.application.listen;
express.application.listen = function (port, ready) {
  return listen.call(this, port, "127.0.0.1", ready);
};
const port = Number(process.argv[2]);
const model = new PushApiModel();
const server = new Server(model, port);
model.notifyUrl = `http://127.0.0.1:${port}/notify/`;
server.startServer();
