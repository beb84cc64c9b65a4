from jaxassess import runtime
runtime.configure()
