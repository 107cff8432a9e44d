"""What the Solara server runs. `server.serve` has said which experiment to show."""

from experiments.view import server
from experiments.view.page import live_page

Page = live_page(server.shown[0])
