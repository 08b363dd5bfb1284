// Package report is what the simulator's command and its workers say to each other.
package report

// A Seed fixes all that happens in a run.
type Seed uint64

// A Step counts the switch points of a run. It is the clock that orders calls.
type Step int64

// A Request asks a worker for one run.
type Request struct {
	Seed Seed
	// The steps after TraceFrom, up to TraceTo, are described in the result.
	TraceFrom, TraceTo Step
	// ListCalls has the result describe every call.
	ListCalls bool
}

// A Result is the outcome of a run.
type Result struct {
	Seed     Seed
	Digest   uint64 // of every step and every answer
	Steps    Step
	Findings []Finding
	// Aborted says that the run left goroutines behind, so the worker has exited.
	Aborted bool
	// Reached counts what happened in the run, by name.
	Reached map[string]uint64

	Plan  []string // what the seed drew
	Trace []string // what the request asked for
}

// A Finding is a promise that the store has broken.
type Finding struct {
	Check Check
	Step  Step // at which it showed
	Text  string
}
