// Package ablate lets the benchmarks turn single mechanisms off, to measure what
// each is worth, without making them options that must be kept for good.
package ablate

// Switches names the mechanisms that are off.
type Switches struct {
	Filters   bool // no cuckoo filters
	Probation bool // every record and leaf that is read is cached, as if hot
	Retention bool // merges, splits, joins and Compact drop cached records
	ReadAhead bool // scans read one leaf at a time
}

// Off is read by each Open. Set it only while no Open is running.
var Off Switches
