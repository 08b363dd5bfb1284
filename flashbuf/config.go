package flashbuf

import (
	"cmp"
	"errors"
	"fmt"
)

// Policy chooses which units leave the buffer.
type Policy uint8

const (
	// LSLRU buffers writes without reading their leaf, drops clean parts before
	// it writes anything, and commits the units that free the most memory for
	// each page written. It writes the least.
	LSLRU Policy = iota
	// LRU is a conventional page cache: a write reads its leaf first, and the
	// least recently used leaf leaves, clean or not.
	LRU
	// CFLRU is LRU that evicts the cold region's clean leaves first.
	CFLRU
	// CFDC is CFLRU that writes changed leaves back in clusters of neighbours
	// in the file.
	CFDC
)

const (
	defaultWindow     = 0.5
	defaultUnitLeaves = 3
	maxUnitLeaves     = 8
)

// Config selects and tunes the flash buffer. Its zero value is LS-LRU.
type Config struct {
	// Policy chooses which units leave the buffer.
	Policy Policy
	// Window is the cold region's share of the buffer, above 0 and up to 1. A
	// larger window holds changes longer and leaves less room for leaves that
	// are only read. Zero means 0.5. LRU has no cold region.
	Window float64
	// UnitLeaves is how many leaves' worth, from 1 to 8, a unit may hold before
	// it is written as several leaves at once. No unit grows past an eighth of
	// the buffer. Zero means 3. Only LSLRU lets a unit outgrow one leaf.
	UnitLeaves int
}

// Validate reports every field that is out of range.
func (c Config) Validate() error {
	var policy, window, leaves error
	if c.Policy > CFDC {
		policy = fmt.Errorf("flashbuf: Policy is %d, but must be LSLRU, LRU, CFLRU or CFDC", c.Policy)
	}
	if inRange := c.Window >= 0 && c.Window <= 1; !inRange { // NaN fails both comparisons
		window = fmt.Errorf("flashbuf: Window is %v, but must be above 0 and at most 1, or 0 for the default", c.Window)
	}
	if c.UnitLeaves < 0 || c.UnitLeaves > maxUnitLeaves {
		leaves = fmt.Errorf("flashbuf: UnitLeaves is %d, but must be from 1 to %d, or 0 for the default",
			c.UnitLeaves, maxUnitLeaves)
	}
	return errors.Join(policy, window, leaves)
}

func (c Config) withDefaults() Config {
	c.Window = cmp.Or(c.Window, defaultWindow)
	c.UnitLeaves = cmp.Or(c.UnitLeaves, defaultUnitLeaves)
	return c
}
