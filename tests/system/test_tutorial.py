from tests.support import tutorial


def test_the_tutorial_leads_from_init_to_a_closed_alarm(tmp_path, browser):
    pictures = []
    tutorial.follow(tmp_path, browser, lambda _, name: pictures.append(name))
    assert [name for name in pictures if f"(images/{name}.png)" not in tutorial.TUTORIAL] == []
    assert len(pictures) == tutorial.TUTORIAL.count("](images/")
