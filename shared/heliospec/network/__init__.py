"""All that the services share: messages, the stores, work on what is stored, set-up and a service's life."""
