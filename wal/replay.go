package wal

import (
	"errors"
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Tail is where Replay found the logs to end. The zero value is that of a store
// without logs.
type Tail struct {
	records uint64
	// Rotate finishes with one log before it creates another, so only the newest
	// two can hold anything that is not durable.
	previous, last extent
}

// Records returns the number of records that were replayed.
func (t Tail) Records() uint64 { return t.records }

// extent is the part of a log file that counts.
type extent struct {
	number       Number
	records      uint64
	end          int64 // of the last good fragment; zero without a usable header
	synced       int64 // what is known to be durable, at most end
	hasEndMarker bool
}

// Replay calls apply with the payload of each record of the logs first, first+1
// and so on, in order. A payload is valid during the call, and an error of apply
// ends the replay. It writes nothing.
//
// A torn tail is dropped. Damage and missing logs give an error that matches
// ErrCorrupt, possibly after records were applied. A first of zero means a new
// store, where an interrupted Open may have left a log, but no record.
func Replay(c Config, first Number, apply func(payload []byte) error) (Tail, error) {
	numbers, err := listLogs(c)
	if err != nil {
		return Tail{}, err
	}
	from, _ := slices.BinarySearch(numbers, first)
	var t Tail
	expected := first
	for _, n := range numbers[from:] {
		if expected != 0 && n != expected {
			return Tail{}, missing(c, expected)
		}
		if t.last.number != 0 && t.last.records == 0 {
			return Tail{}, fault.Corrupt(c.path(t.last.number), t.last.end, "log has a successor but no records")
		}
		s := scanner{config: c, first: first, previous: t.last, apply: apply, extent: extent{number: n}}
		if err := s.scanFile(); err != nil {
			return Tail{}, err
		}
		t = Tail{records: t.records + s.records, previous: t.last, last: s.extent}
		expected = n + 1
	}
	if t.last.hasEndMarker || t.last.number < first {
		return Tail{}, missing(c, expected)
	}
	return t, nil
}

func missing(c Config, n Number) error { return fault.Corrupt(c.path(n), 0, "log file is missing") }

// listLogs returns the numbers of the log files, ascending.
func listLogs(c Config) ([]Number, error) {
	names, err := c.FS.List(c.Dir)
	if err != nil {
		return nil, fmt.Errorf("list logs: %w", err)
	}
	var numbers []Number
	for _, name := range names {
		if n, ok := c.parseFileName(name); ok {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, nil
}

func (s *scanner) scanFile() (err error) {
	s.file, err = s.config.FS.Open(s.config.path(s.number), vfs.ReadOnly)
	if err != nil {
		return fileError("open", s.config.FileName(s.number), err)
	}
	err = s.scan()
	if closeErr := s.file.Close(); closeErr != nil {
		return errors.Join(err, fileError("close", s.config.FileName(s.number), closeErr))
	}
	return err
}
