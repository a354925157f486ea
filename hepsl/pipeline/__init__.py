"""The jobs that the API, the command line and the service all drive."""
