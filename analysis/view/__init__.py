"""The view in the browser. It reads a recording, whether that is finished or still growing."""
