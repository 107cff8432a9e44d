"""What the Solara server runs. `server.serve` has said which experiment to show."""

from experiments.viewer import server
from experiments.viewer.page import live_page

Page = live_page(server.shown[0])
