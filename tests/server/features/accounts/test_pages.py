"""The pages for people, passwords and the rota, as an admin and an invited person use them."""

from playwright.sync_api import expect

from tests.support.mail import MailServer
from tests.support.pages import DESKTOP, HOSTILE, PHONE, serious_violations, visit
from tests.support.server import SITE, run_server

CONTACT = f"\n[[contacts]]\nid = 'manager'\nname = '''{HOSTILE}'''\nemail = 'manager@example.org'\n"
NEW = "a new password"


def look(page):
    assert serious_violations(page) == []
    page.set_viewport_size(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    page.set_viewport_size(DESKTOP)
    assert page.evaluate("window.hacked") is None


def apply(page, shown):
    expect(page.locator("#review")).to_contain_text(shown)
    page.get_by_role("button", name="Apply").click()


def test_a_person_is_added_put_on_call_invited_and_removed(browser, tmp_path):
    with (
        MailServer() as mail,
        run_server(tmp_path, SITE + CONTACT + mail.toml) as server,
        visit(browser, server, "/console/people/new", "admin") as page,
    ):
        page.get_by_label("Name", exact=True).fill("Shift Lead")
        page.get_by_label("Email address").fill("shift@example.org")
        page.get_by_label("Mobile number").fill("12")
        page.get_by_label("Role").select_option("operator")
        page.get_by_role("button", name="Review and save").click()
        expect(page.locator("#person [role=alert]")).to_contain_text("is not a phone number")
        page.get_by_label("Mobile number").fill("")
        page.get_by_role("button", name="Review and save").click()
        apply(page, "operator")
        page.get_by_role("button", name="Make a link to copy").click()
        expect(page.get_by_label("Link")).to_be_visible()
        link = page.get_by_label("Link").input_value()
        look(page)

        page.goto("/console/on-call/rota")
        page.get_by_label("Turn 1").select_option("shift-lead")
        page.get_by_label("Turn 2").select_option("manager")
        page.get_by_label("Fallback").select_option("manager")
        look(page)
        page.get_by_role("button", name="Review and save").click()
        apply(page, "shift-lead, manager")
        expect(page.locator("#now")).to_contain_text("Until Mon 2026-01-12 08:00 EST")
        page.get_by_label("Who takes over").select_option("manager")
        page.get_by_label("Until").fill("2026-01-06T17:00")
        page.get_by_role("button", name="Swap").click()
        expect(page.locator("#now")).to_contain_text("In place of Shift Lead")
        look(page)
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#now .figure")).to_have_text("Shift Lead")
        page.goto("/console/people")
        look(page)

        with visit(browser, server, "/login") as theirs:
            theirs.get_by_role("link", name="Forgotten your password?").click()
            look(theirs)
            theirs.goto(link)
            look(theirs)
            theirs.locator("[name=password]").fill(NEW)
            theirs.get_by_label("New password again").fill(NEW)
            theirs.get_by_role("button", name="Save and log in").click()
            theirs.get_by_label("Console").get_by_role("link", name="My account").click()
            theirs.get_by_label("Mobile number").fill("202 555 0188")
            theirs.get_by_role("button", name="Save number").click()
            expect(theirs.get_by_label("Mobile number")).to_have_value("+12025550188")
            theirs.get_by_label("Current password").fill(NEW)
            theirs.locator("[name=new]").fill(NEW * 2)
            theirs.get_by_label("New password again").fill(NEW * 2)
            theirs.get_by_role("button", name="Change password").click()
            expect(theirs.locator("#password")).to_contain_text("Your password is changed")
            look(theirs)

        page.get_by_role("link", name="Shift Lead").click()
        page.wait_for_url("**/console/people/shift-lead")  # and for its script
        page.get_by_text("Remove this person").click()
        page.get_by_role("button", name="Remove Shift Lead").click()
        apply(page, "vacant turn")
        page.wait_for_url("**/console/people")
        page.goto("/console/on-call")
        expect(page.locator("#now")).to_contain_text(f"The turn is vacant. Alarms go on to {HOSTILE}")
