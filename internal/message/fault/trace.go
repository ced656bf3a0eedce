package fault

// Remedies for traitor tracing.
const (
	StartTrace     Remedy = "start a trace"
	StopTrace      Remedy = "stop the trace"
	ShutOutAccused Remedy = "shut the accused cards out"
)
