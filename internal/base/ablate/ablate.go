// Package ablate lets tests and benchmarks turn single mechanisms off in one store,
// to measure what each is worth, without making them options that must be kept for
// good.
package ablate

// Switches names the mechanisms that are off, or smaller than usual.
type Switches struct {
	Filters   bool // no cuckoo filters
	Probation bool // every record and leaf that is read is cached, as if hot
	Retention bool // merges, splits, joins and Compact drop cached records
	ReadAhead bool // scans read one leaf at a time

	// These are for tests that count the I/O of single calls.
	Background bool // no goroutine evicts, writes checkpoints or removes expired keys
	Merges     bool // dirty records are parked, as in a store that is read-only

	// These shrink the index, so that a small tree is deep and does not fit in memory. Zero
	// is the usual size.
	Fanout      int   // from 4 to 64
	IndexMemory int64 // bytes

	// SpillAtOnce leaves cuts no memory to spare, so that a few writes reach the scratch file.
	SpillAtOnce bool
}

// Holder is embedded in bftree.Options. It exports nothing, so only code that can
// import this package reaches the switches.
type Holder struct{ off Switches }

func (h *Holder) switches() *Switches { return &h.off }

// Options is a *bftree.Options.
type Options interface{ switches() *Switches }

// Of returns the switches of options, to read or to set.
func Of(options Options) *Switches { return options.switches() }
