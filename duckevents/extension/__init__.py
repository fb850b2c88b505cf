"""The loadable extension. `building` writes the file; its shim starts Python and hands over to `loading`."""
