"""Who is sent what, and when. The alarms are entered in the book by hand."""

import pytest

from h2swatch.notify import outbox
from h2swatch.notify.reach import channel_names, gaps
from h2swatch.notify.routing import Router
from h2swatch.site import load_site
from h2swatch_core.lifecycle import Event
from h2swatch_core.times import HOUR_MS, MINUTE_MS
from tests.support.alarms import alarm
from tests.support.bench import HEAD, T0
from tests.support.town import PEAK, Town, site

THREE = ("a", "b", "c")
MAIL = '[email]\nurl = "smtp://127.0.0.1:25"\nsender = "mill@example.org"\n'
SMS = '[sms]\naccount_sid = "AC1"\nauth_token = "t"\nsender = "+12025550100"\n'
ANN = '[[contacts]]\nid = "ann"\nemail = "ann@example.org"\n'
BOB = '[[contacts]]\nid = "bob"\nphone = "+12025550101"\n'
HOOK = '[[contacts]]\nid = "hook"\nwebhook = "http://127.0.0.1/hook"\n'
CHAT = '[[contacts]]\nid = "chat"\nchat = "json://127.0.0.1/chat"\n'


class SignupService(Town):
    """Only the router runs, and each message is sent as soon as it is queued."""

    def __init__(self, folder, notify="", tables=PEAK):
        text = site("peak", contacts=THREE, tables=tables)
        super().__init__(folder, text.replace("[notify]\n", f"[notify]\n{notify}\n"))

    def enter(self, event, one=None, **fields):
        self.alarm = self.alarm_manager.apply(one or self.alarm, Event(event), self.now_ms, **fields)
        return self.sent()

    def wait(self, span_ms):
        self.now_ms += span_ms
        with self.database.write() as connection:
            self.router.run_timers(connection, self.now_ms)
        return self.sent()

    def due(self, after_ms):
        with self.database.read() as connection:
            return [row[1:] for row in self.router.due(connection, self.now_ms + after_ms)]

    def sent(self):
        with self.database.write() as connection:
            rows = outbox.select_deliveries(connection, "WHERE state = 'queued' ORDER BY id")
            for row in rows:
                outbox.update(connection, row.id, self.now_ms, state=outbox.Status.SIMULATED)
            public = connection.execute("DELETE FROM public_runs").rowcount
        assert all(row.created_ms == self.now_ms for row in rows)
        return [f"{row.contact} {row.purpose}" for row in rows] + ["public"] * public


@pytest.fixture
def desk(tmp_path):
    return SignupService(tmp_path)


@pytest.fixture
def load(tmp_path):
    def load(tables):
        (tmp_path / "site.toml").write_text(HEAD + tables)
        return load_site(tmp_path / "site.toml")

    return load


def test_a_channel_is_usable_once_it_is_set_up_or_simulated(load):
    assert channel_names(load(ANN + BOB)) == set()
    assert channel_names(load("simulated = true\n")) == {"email", "sms"}
    assert channel_names(load(MAIL + HOOK)) == {"email", "webhook"}
    assert channel_names(load(SMS + CHAT)) == {"sms", "chat"}


def test_each_way_of_leaving_someone_untold_is_named(load):
    assert gaps(load(MAIL + ANN + PEAK + 'notify = ["ann"]\n')) == []
    assert gaps(load('[notify]\ncontacts = ["bob"]\n' + MAIL + ANN + BOB + PEAK + 'notify = ["bob"]\n')) == [
        "SMS is not set up, so contact bob gets none",
        "no contact can be reached, so nobody will be notified of an alarm",
        "no contact of limit peak can be reached, so its alarms go to the default ones",
    ]


def names(settings, one):
    return [[to.contact for to in step] for step in Router(settings).steps_for(one)]


def test_a_limits_own_contacts_get_its_alarms_and_warnings_only(load):
    settings = load(
        '[notify]\ncontacts = ["ann"]\n' + MAIL + ANN + HOOK + PEAK + 'notify = ["hook", "ann"]\n'
    )
    assert names(settings, alarm()) == names(settings, alarm("warning")) == [["hook"], ["ann"]]
    assert names(settings, alarm("over_range")) == names(settings, alarm(subject="ca-1h")) == [["ann"]]


def test_when_no_listed_contact_can_be_reached_all_the_others_are_told_at_once(load):
    assert names(load('[notify]\ncontacts = ["bob"]\n' + MAIL + ANN + BOB + HOOK), alarm()) == [
        ["ann", "hook"]
    ]


def test_a_failing_channel_does_not_carry_the_news_of_its_failure(load):
    settings = load('[notify]\ncontacts = ["ann", "hook"]\n' + MAIL + ANN + HOOK)
    assert names(settings, alarm("system", "channel:email")) == [["hook"]]


def test_an_unanswered_alarm_goes_to_one_more_contact_every_ten_minutes_and_then_reminds_all(desk):
    assert desk.enter("raised", alarm()) == ["a alarm", "public"]
    assert desk.due(10 * MINUTE_MS) == [(0, True)]
    assert desk.wait(10 * MINUTE_MS - 1) == [] and desk.wait(1) == ["b alarm"]
    assert desk.wait(10 * MINUTE_MS) == ["c alarm"]
    for _ in range(2):
        assert desk.due(30 * MINUTE_MS) == [(2, False)]
        assert desk.wait(30 * MINUTE_MS - 1) == []
        assert desk.wait(1) == ["a reminder", "b reminder", "c reminder"]
    assert desk.enter("cleared") == ["a all-clear", "b all-clear", "c all-clear", "public"]
    assert desk.due(30 * MINUTE_MS) == [(2, False)] and desk.wait(30 * MINUTE_MS) == []
    assert desk.due(HOUR_MS) == []


def test_a_reminder_before_escalation_goes_only_to_those_who_were_told(tmp_path):
    desk = SignupService(tmp_path, 'remind_every = "4min"')
    desk.enter("raised", alarm())
    assert desk.wait(4 * MINUTE_MS) == ["a reminder"] and desk.wait(6 * MINUTE_MS) == ["b alarm"]


def test_reminders_can_be_turned_off(tmp_path):
    desk = SignupService(tmp_path, 'remind_every = "0s"')
    desk.enter("raised", alarm())
    assert [desk.wait(HOUR_MS) for _ in range(3)] == [["b alarm"], ["c alarm"], []]


def test_a_worsening_goes_to_all_who_were_told_and_puts_off_only_the_reminder(desk):
    desk.enter("raised", alarm())
    desk.wait(10 * MINUTE_MS)
    desk.wait(9 * MINUTE_MS)
    assert desk.enter("worsened") == ["a alarm", "b alarm", "public"]
    assert desk.wait(MINUTE_MS) == ["c alarm"]
    desk.wait(MINUTE_MS)
    desk.enter("worsened")
    assert desk.wait(29 * MINUTE_MS) == [] and len(desk.wait(MINUTE_MS)) == 3


def test_a_failed_page_to_the_latest_contact_escalates_at_once(desk):
    def fail(contact):
        with desk.database.write() as connection:
            connection.execute("UPDATE deliveries SET state = 'failed' WHERE contact = ?", (contact,))

    desk.enter("raised", alarm())
    fail("a")
    assert desk.wait(1) == ["b alarm"] and desk.wait(1) == []
    fail("b")
    assert desk.wait(1) == ["c alarm"]


@pytest.mark.parametrize("event", ["acknowledged", "shelved"])
def test_an_answer_stops_both_timers(desk, event):
    desk.enter("raised", alarm())
    assert desk.enter(event) == desk.wait(HOUR_MS) == []


def test_the_end_of_a_shelf_reminds_at_once_and_escalates_ten_minutes_later(desk):
    desk.enter("raised", alarm())
    desk.enter("shelved")
    desk.wait(HOUR_MS)
    assert desk.enter("unshelved") == [] and desk.wait(0) == ["a reminder"]
    assert desk.wait(10 * MINUTE_MS - 1) == [] and desk.wait(1) == ["b alarm"]


def test_a_clock_set_back_by_over_a_minute_does_not_put_off_the_timers(desk):
    desk.enter("raised", alarm())
    assert desk.wait(-MINUTE_MS) == [] and desk.wait(-1) == ["b alarm"]
    desk.wait(10 * MINUTE_MS)
    assert desk.wait(-MINUTE_MS) == [] and len(desk.wait(-1)) == 3


def test_a_late_alarm_is_told_once_to_the_first_contact(desk):
    assert desk.enter("found_late", alarm(late=True)) == ["a late"] and desk.wait(HOUR_MS) == []


def test_a_warning_is_sent_only_where_asked_for(desk):
    assert desk.enter("raised", alarm("warning")) == desk.enter("cleared") == []


@pytest.mark.parametrize(("reason", "sent"), [("", []), ("invalid_data", ["a correction"])])
def test_a_warning_is_not_pressed_and_is_corrected_unless_its_alarm_took_over(tmp_path, reason, sent):
    desk = SignupService(tmp_path, "warnings = true")
    assert desk.enter("raised", alarm("warning")) == ["a alarm"] and desk.wait(HOUR_MS) == []
    assert desk.enter("withdrawn", withdrawn_for=reason) == sent


def test_a_withdrawal_is_told_to_neighbours_though_another_alarm_remains_and_an_all_clear_is_not(desk):
    desk.enter("raised", alarm(subject="other"))
    desk.enter("acknowledged")
    desk.enter("raised", alarm())
    assert desk.enter("withdrawn") == ["a correction", "public"] and desk.wait(HOUR_MS) == []
    desk.enter("raised", alarm())
    assert desk.enter("cleared") == ["a all-clear"]


def test_neighbours_hear_the_end_of_what_they_were_told_and_of_nothing_else(desk):
    assert desk.enter("raised", alarm("stale", "")) == ["a alarm"]
    assert desk.enter("cleared") == ["a all-clear"]
    desk.enter("raised", alarm(station="gone", public=True))
    assert desk.enter("withdrawn") == ["a correction", "public"]
    desk.enter("raised", alarm())
    assert desk.enter("cleared") == ["a all-clear", "public"]


@pytest.mark.parametrize(
    "doubt", [("stale", ""), ("suspect", "h2s"), ("diagnostic", "frozen:h2s"), ("diagnostic", "baseline:h2s")]
)
def test_neighbours_get_their_all_clear_only_once_the_air_is_known(desk, doubt):
    desk.enter("raised", alarm(*doubt))
    desk.enter("raised", alarm(public=True))
    assert desk.enter("cleared") == ["a all-clear"]
    assert desk.enter("cleared", desk.alarms(doubt[0])[0]) == ["a all-clear", "public"]


def test_a_return_goes_to_all_who_were_told_and_its_all_clear_is_held_for_half_an_hour(desk):
    desk.enter("raised", alarm())
    desk.wait(10 * MINUTE_MS)
    desk.enter("cleared")
    assert desk.enter("raised", alarm()) == ["a alarm", "b alarm", "public"]
    assert desk.enter("cleared") == [] and desk.enter("raised", alarm()) == ["public"]
    assert desk.enter("cleared") == desk.wait(30 * MINUTE_MS - 1) == []
    assert desk.wait(1) == ["a all-clear", "b all-clear", "public"] and desk.wait(HOUR_MS) == []


def test_a_return_on_the_shelf_has_no_timers(desk):
    desk.enter("raised", alarm())
    desk.enter("shelved", shelved_until_ms=T0 + 8 * HOUR_MS)
    desk.enter("cleared")
    assert desk.enter("raised", alarm()) == ["public"] and desk.wait(HOUR_MS) == []


def test_a_restart_sends_every_unanswered_alarm_on_to_new_contacts_and_hurries_no_other(desk):
    def resume(contacts):
        desk.path.write_text(HEAD + site("peak", contacts=contacts))
        desk.router = Router(load_site(desk.path))
        with desk.database.write() as connection:
            desk.router.resume(connection, desk.now_ms)
        return desk.wait(0)

    for subject in ("one", "two", "answered"):
        desk.enter("raised", alarm(subject=subject, station="private"))
    desk.enter("acknowledged")
    assert resume(THREE) == []
    desk.wait(10 * MINUTE_MS)
    desk.wait(10 * MINUTE_MS)
    assert resume(THREE) == [] and set(resume((*THREE, "d"))) == {"d alarm"}
    with desk.database.read() as connection:
        assert [len(outbox.destinations_of(connection, id_, staff=True)) for id_ in (1, 2, 3)] == [4, 4, 1]


def test_contacts_who_share_an_address_get_one_message_and_those_who_share_a_channel_one_each(tmp_path):
    contacts = ANN + ANN.replace('"ann"', '"bob"') + ANN.replace("ann", "cy")
    town = Town(tmp_path, site("peak", contacts=(), tables=contacts))
    town.air([900])
    assert town.told("ann") == town.told("cy") == ["ALARM"]


def test_a_restart_sends_on_even_the_oldest_of_hundreds_of_alarms(tmp_path):
    town = Town(tmp_path, site("peak", contacts=("a",)))
    with town.database.write() as connection:
        for number in range(201):
            town.alarm_manager.apply(alarm("system", str(number), station=""), Event.RAISED, T0)
        town.path.write_text(HEAD + site("peak", contacts=("a", "b")))
        router = Router(load_site(town.path))
        router.resume(connection, T0)
        assert [escalate for *_, escalate in router.due(connection, T0)] == [True] * 201


@pytest.mark.parametrize(
    "events", [["raised"], ["raised", "withdrawn"], ["raised", "cleared", "raised", "cleared"]]
)
def test_the_end_of_a_doubt_gives_no_all_clear_for_an_alarm_that_stands_was_withdrawn_or_hovers(desk, events):
    desk.enter("raised", alarm("stale", ""))
    for event in events:
        desk.enter(event, alarm(public=True) if event == "raised" else None)
    assert desk.enter("cleared", desk.alarms("stale")[0]) == ["a all-clear"]


def test_the_end_of_a_doubt_gives_no_all_clear_while_another_doubt_remains(desk):
    desk.enter("raised", alarm("stale", ""))
    desk.enter("raised", alarm("suspect", "h2s"))
    desk.enter("raised", alarm(public=True))
    desk.enter("cleared")
    assert desk.enter("cleared", desk.alarms("stale")[0]) == ["a all-clear"]


def test_neighbours_of_a_station_made_public_are_told_of_its_standing_alarm_once(tmp_path):
    town = Town(tmp_path, site("peak", station=""))
    town.air([900])
    for _ in range(2):
        town.restart(site("peak"))
        assert town.told("neighbour") == ["ALARM"]
