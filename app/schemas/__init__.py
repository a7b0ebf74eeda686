"""The OpenAPI document. These models only describe: the library validates requests, without a model for each number,
and the tests hold real responses to these schemas.
"""
