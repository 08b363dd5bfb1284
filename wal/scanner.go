package wal

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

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
	s.size, err = s.file.Size()
	if err != nil {
		return fileError("measure", s.config.FileName(s.number), err)
	}
	if err := s.readHeader(); err != nil || s.size <= headerSize {
		return err
	}
	s.ended = s.orphaned()
	buffer := make([]byte, min(readSize, s.size+int64(sectorRoom(s.size))))
	for start := int64(0); start < s.size; start += readSize {
		n := int(min(readSize, s.size-start))
		if _, err := s.file.ReadAt(buffer[:n], start); err != nil {
			return fileError("read", s.config.FileName(s.number), err)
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
