package flashbuf

// Policy chooses which units leave the buffer.
type Policy uint8

// The policies.
const (
	LSLRU Policy = iota
	LRU
	CFLRU
	CFDC
)

// Config selects and tunes the flash buffer. Its zero value is LS-LRU.
type Config struct {
	Policy Policy
	// Window is the cold region's share of the buffer. Zero means 0.5.
	Window float64
	// UnitLeaves is how many leaves' worth a unit may hold. Zero means 3.
	UnitLeaves int
}
