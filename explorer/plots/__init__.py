"""Results as pictures: plain data that the browser and the exports both draw."""
