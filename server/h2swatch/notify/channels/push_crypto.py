"""The encryption of a web push (RFC 8291), and the signature that says who sent it (RFC 8292)."""

import os
from base64 import urlsafe_b64encode

import msgspec
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

_CURVE = ec.SECP256R1()
_RECORD_BYTES = 4096  # the most that a push service must take


def base64url(data: bytes) -> str:
    return urlsafe_b64encode(data).rstrip(b"=").decode()


def load_public_key(point: bytes) -> ec.EllipticCurvePublicKey:
    """A ValueError if it is not on the curve."""
    return ec.EllipticCurvePublicKey.from_encoded_point(_CURVE, point)


def _point(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)


def encrypt(
    text: bytes,
    public_key: bytes,
    secret: bytes,
    *,
    sender: ec.EllipticCurvePrivateKey | None = None,
    salt: bytes | None = None,
) -> bytes:
    """RFC 8291, section 3.4. `sender` and `salt` are new for each message unless given."""
    sender, salt = sender or ec.generate_private_key(_CURVE), salt or os.urandom(16)
    ours, shared = _point(sender), sender.exchange(ec.ECDH(), load_public_key(public_key))
    material = HKDF(SHA256(), 32, secret, b"WebPush: info\0" + public_key + ours).derive(shared)
    key = HKDF(SHA256(), 16, salt, b"Content-Encoding: aes128gcm\0").derive(material)
    nonce = HKDF(SHA256(), 12, salt, b"Content-Encoding: nonce\0").derive(material)
    header = salt + _RECORD_BYTES.to_bytes(4) + bytes([len(ours)]) + ours
    return header + AESGCM(key).encrypt(nonce, text + b"\2", None)


class VapidKey:
    def __init__(self, seed: bytes) -> None:
        """`seed` is random, and longer than the key, so that the remainder is as good as uniform."""
        self._key = ec.derive_private_key(int.from_bytes(seed) % (_CURVE.group_order - 1) + 1, _CURVE)
        self.public = base64url(_point(self._key))

    def authorization(self, origin: str, contact: str, expires_s: int) -> str:
        parts = {"typ": "JWT", "alg": "ES256"}, {"aud": origin, "exp": expires_s, "sub": contact}
        signed = ".".join(base64url(msgspec.json.encode(part)) for part in parts)
        r, s = decode_dss_signature(self._key.sign(signed.encode(), ec.ECDSA(SHA256())))
        return f"vapid t={signed}.{base64url(r.to_bytes(32) + s.to_bytes(32))}, k={self.public}"
