"""All that serves only programs and files from earlier releases."""
