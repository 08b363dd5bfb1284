package report

// A Check is a promise, by the name that the flag -skip takes.
type Check string

// The checks of answers.
const (
	Answers      Check = "answers"       // calls are linearizable, and walks miss no key
	Durability   Check = "durability"    // a crash or a shared reader shows a state that the store had, late enough
	Errors       Check = "errors"        // each error has a cause in the run
	Integrity    Check = "integrity"     // Tree.Check finds nothing
	FailedWrites Check = "failed-writes" // a write that gives an error, and does not stop the store, is never seen
	BadSector    Check = "bad-sector"    // a store with one unreadable page opens
	ExpiryMoment Check = "expiry-moment" // a key that is renewed before its deadline is never absent
	SharedMoment Check = "shared-moment" // a shared reader judges deadlines by the clock of its Open
	CountExpired Check = "count-expired" // Count leaves out the keys that have expired
	Panic        Check = "panic"         // nothing panics, and locks are taken in their order
	Race         Check = "race"          // the race detector finds nothing
)

// The checks of progress.
const (
	Progress      Check = "progress"       // each call ends in a bounded number of steps, and waits for no timer
	UnrelatedWait Check = "unrelated-wait" // a call waits for a slow Update only if the two share a key
	CloseWaits    Check = "close-waits"    // Close waits for no slow Update
	UpdateCommits Check = "update-commits" // an Update does not give up because of other writers
)

// The checks of waste.
const (
	Waste             Check = "waste"              // an emptied store has small files and a small heap
	WasteReaders      Check = "waste-readers"      // also after reads that have ended
	WasteDeadlines    Check = "waste-deadlines"    // also if its keys had deadlines
	WasteDictionaries Check = "waste-dictionaries" // also if its values were compressed
)

// Known is the checks that the engine is known to fail. A run leaves them out unless it is told
// otherwise. Remove a check from here with the change that mends its fault.
var Known = []Check{
	FailedWrites, BadSector, ExpiryMoment, SharedMoment, CountExpired,
	UnrelatedWait, CloseWaits, UpdateCommits,
	WasteReaders, WasteDeadlines, WasteDictionaries,
}

// Checks is every check.
var Checks = []Check{
	Answers, Durability, Errors, Integrity, FailedWrites, BadSector, ExpiryMoment, SharedMoment, CountExpired, Panic, Race,
	Progress, UnrelatedWait, CloseWaits, UpdateCommits,
	Waste, WasteReaders, WasteDeadlines, WasteDictionaries,
}
