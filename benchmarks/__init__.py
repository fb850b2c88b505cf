"""Speed, memory and accuracy, measured beside peers. Each module here with a `main` is one benchmark."""
