"""Drawing with matplotlib, which is imported only when a picture is wanted."""
