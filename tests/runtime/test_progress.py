import io
import sys
import threading

from hopfsk._runtime import progress as module
from hopfsk._runtime.progress import progress, show_status


class Terminal(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited = awaited
        self.seen = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if self.awaited in text:
            self.seen.set()
        return super().write(text)


def test_a_slow_task_shows_one_line_and_wipes_it(monkeypatch):
    monkeypatch.setattr(module, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal("3 of 9"))
    with progress("outer"):
        show_status("3 of 9")
        with progress("inner"):
            show_status("hidden")
            assert terminal.seen.wait(60)
    shown = terminal.getvalue()
    assert "hopfsk: outer" in shown and "inner" not in shown and "hidden" not in shown
    assert shown.endswith(" \r") and "\n" not in shown


def test_a_quick_task_shows_nothing(monkeypatch):
    monkeypatch.setattr(module, "DELAY", 3600)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal(""))
    with progress("fitting"):
        pass
    assert not terminal.getvalue()


def test_a_log_gets_nothing(monkeypatch, capsys):
    monkeypatch.setattr(module, "DELAY", 0)
    before = threading.active_count()
    with progress("fitting"):
        assert threading.active_count() <= before
    assert not capsys.readouterr().err
