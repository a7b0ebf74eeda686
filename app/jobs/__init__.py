"""Training jobs. The service submits them (`submission`) to a DBOS queue (`queue`) and keeps one worker alive
(`supervisor`). A worker (`worker`) runs each as a series of short steps (`training`), and alone imports torch.
"""
