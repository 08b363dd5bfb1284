package fuzz

import "slices"

// action is one kind of step of a script.
type action struct {
	name   string
	weight int
	writes bool
	run    func(*differential)
}

var actions = []action{
	{"write", 20, true, (*differential).writeSome},
	{"grow", 6, true, (*differential).grow},
	{"rewrite", 3, true, (*differential).rewrite},
	{"queue", 4, true, (*differential).advanceQueue},
	{"large value", 3, true, (*differential).putLargeValue},
	{"huge batch", 1, true, (*differential).applyHugeBatch},
	{"mass delete", 2, true, (*differential).deleteMany},
	{"bulk load", 1, true, (*differential).bulkLoad},
	{"write in a loop", 4, true, (*differential).writeWhileIterating},
	{"refused write", 1, true, (*differential).misuse},
	{"checkpoint", 3, true, func(d *differential) { must(d.t, d.tree.Checkpoint()) }},
	{"sync", 1, true, func(d *differential) { must(d.t, d.tree.Sync()) }},
	{"compact", 2, true, (*differential).compact},
	{"transaction", 10, true, (*differential).transact},
	{"commit", 4, true, func(d *differential) { d.writeAcross(d.Transaction(d.contents, 30)) }},
	{"long fences", 1, true, (*differential).putBetweenLongFences},
	{"failed reads", 3, true, (*differential).writeWhileReadsFail},
	{"documents", 1, true, (*differential).putDocuments},
	{"expiring", 4, true, (*differential).putExpiring},
	{"pass time", 5, false, (*differential).passTime},
	{"switch bucket", 5, false, (*differential).switchBucket},
	{"view", 3, false, (*differential).runView},
	{"count", 5, false, (*differential).count},
	{"get", 12, false, (*differential).getSome},
	{"hot gets", 4, false, (*differential).getHotKeys},
	{"absent gets", 3, false, (*differential).getAbsentKeys},
	{"get many", 4, false, (*differential).getMany},
	{"seek and step", 10, false, (*differential).moveIterator},
	{"scan", 5, false, (*differential).scan},
	{"snapshot", 5, false, (*differential).turnSnapshots},
	{"audit", 1, false, (*differential).audit},
	{"backup", 1, false, (*differential).backup},
	{"stream", 2, false, (*differential).stream},
	{"reopen", 3, false, (*differential).reopen},
}

// actionByByte gives each action a share of the byte values, by its weight.
var actionByByte = func() (table []action) {
	for _, a := range actions {
		table = append(table, slices.Repeat([]action{a}, a.weight)...)
	}
	return table
}()
