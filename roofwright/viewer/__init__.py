"""A city in the browser: a small server, and the page in `static`, which draws with three.js."""
