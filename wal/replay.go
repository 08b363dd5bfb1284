package wal

import (
	"encoding/binary"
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
		if err := s.scan(); err != nil {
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

const readSize = 256 << 10

// scanner replays one log file.
type scanner struct {
	config   Config
	first    Number
	previous extent // zero for the first log
	apply    func(payload []byte) error
	extent   // the result so far

	file    vfs.File
	size    int64
	salt    salt
	pending []byte // the stream since the last complete record
	ended   bool   // by a tear or the end marker; later fragments are only witnesses
}

func (s *scanner) corrupt(offset int64, cause string) error {
	return fault.Corrupt(s.config.path(s.number), offset, cause)
}

// orphaned reports whether the log before this one ends in a tear.
func (s *scanner) orphaned() bool { return s.previous.number != 0 && !s.previous.hasEndMarker }

func (s *scanner) scan() (err error) {
	name := s.config.FileName(s.number)
	s.file, err = s.config.FS.Open(s.config.path(s.number), vfs.ReadOnly)
	if err != nil {
		return fileError("open", name, err)
	}
	defer func() {
		if closeErr := s.file.Close(); closeErr != nil {
			err = errors.Join(err, fileError("close", name, closeErr))
		}
	}()
	s.size, err = s.file.Size()
	if err != nil {
		return fileError("measure", name, err)
	}
	if err := s.readHeader(); err != nil || s.size <= headerSize {
		return err
	}
	s.ended = s.orphaned()
	buffer := make([]byte, min(readSize, s.size+int64(sectorRoom(s.size))))
	for start := int64(0); start < s.size; start += readSize {
		n := int(min(readSize, s.size-start))
		if _, err := s.file.ReadAt(buffer[:n], start); err != nil {
			return fileError("read", name, err)
		}
		clear(buffer[n:]) // the end of the file is one more way to be torn
		for at := int(max(headerSize-start, 0)); at < n; {
			f := s.salt.parse(buffer[at:at+sectorRoom(int64(at))], start+int64(at))
			if err := s.visit(f); err != nil {
				return err
			}
			at += f.size
		}
	}
	return nil
}

// readHeader leaves s.end zero for a header that Open has to write anew.
func (s *scanner) readHeader() error {
	var h header
	if s.size >= headerSize {
		if _, err := s.file.ReadAt(h[:], 0); err != nil {
			return fileError("read", s.config.FileName(s.number), err)
		}
	}
	// Nothing follows a header, or refers to its log, until it is durable.
	unused := s.size <= headerSize && s.number != s.first && !s.previous.hasEndMarker
	switch {
	case h == *newHeader(s.config.Store, s.number):
		s.end, s.salt = headerSize, h.salt()
		return nil
	case h.intact() && h.version() > version:
		return fmt.Errorf("%w: %s has version %d, the newest known is %d",
			fault.ErrVersion, s.config.path(s.number), h.version(), version)
	case unused && (s.first == 0 || !h.intact()):
		// An interrupted creation of the store had drawn another id.
		return nil
	case h.intact():
		return s.corrupt(0, "log belongs to another store or has been renamed")
	default:
		return s.corrupt(0, "bad log header")
	}
}

func (s *scanner) visit(f fragment) error {
	switch {
	case f.condition == padding:
		return nil
	case s.ended:
		return s.checkWitness(f)
	case f.condition == damaged:
		return s.corrupt(f.offset, "log fragment fails its checksum")
	case f.condition == torn:
		s.ended = true
		return nil
	case s.first == 0:
		return s.corrupt(f.offset, "log has records, but the store has no checkpoint")
	}
	s.end, s.synced = f.offset+int64(f.size), max(s.synced, f.synced)
	if len(f.data) == 0 {
		s.ended, s.hasEndMarker = true, true
		return nil
	}
	return s.assemble(f)
}

// checkWitness fails if a fragment after the end proves that more was durable.
func (s *scanner) checkWitness(f fragment) error {
	const cause = "log breaks off before records that were synced"
	switch {
	case s.orphaned() && f.synced > 0:
		return fault.Corrupt(s.config.path(s.previous.number), s.previous.end, cause)
	case f.synced > s.end:
		return s.corrupt(s.end, cause)
	}
	return nil
}

// assemble applies the records that f completes.
func (s *scanner) assemble(f fragment) error {
	s.pending = append(s.pending, f.data...)
	rest := s.pending
	for {
		length, prefix := binary.Uvarint(rest)
		if prefix == 0 {
			break
		}
		if prefix < 0 || length == 0 || length > maxRecordSize {
			return s.corrupt(f.offset, "bad record length")
		}
		size := prefix + int(length)
		if lacking := size - len(rest); lacking > 0 {
			s.keep(rest)
			// One allocation for a large record, never more than the file could fill.
			s.pending = slices.Grow(s.pending, int(min(int64(lacking), s.size-f.offset))+sectorSize)
			return nil
		}
		if err := s.apply(rest[prefix:size:size]); err != nil {
			return err
		}
		s.records++
		rest = rest[size:]
	}
	s.keep(rest)
	return nil
}

// keep moves rest, a suffix of s.pending, to its start.
func (s *scanner) keep(rest []byte) {
	if len(rest) < len(s.pending) {
		s.pending = append(s.pending[:0], rest...)
	}
}
