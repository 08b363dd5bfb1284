package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/commit"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record"
)

// Check verifies the tree, and that what Open reads is still intact.
func (s *Store) Check(ctx context.Context) error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	s.checkpoint.Lock()
	findings := s.checkHeaderLocked()
	if errors.Is(findings, fault.ErrCorrupt) && s.durable() { // Memory has a good copy for the next checkpoint to write.
		s.checkpoint.slotMapEnd = 0
		s.checkpoint.needsRepair.Store(true)
	}
	checker := s.engine.NewChecker(s.checkpoint.slotMap)
	s.checkpoint.Unlock()
	findings = errors.Join(findings, untilSettled(func() error { return s.checkLogs(ctx) }))
	return errors.Join(checker.Run(ctx), findings)
}

func (s *Store) checkHeaderLocked() error {
	switch {
	case s.config.InMemory:
		return nil
	case s.format1 != nil:
		return s.format1.Check()
	}
	_, err := s.pages.ReadSlotMap(s.checkpoint.header.SlotMap, disk.KeepAll)
	if errors.Is(err, fault.ErrCorrupt) {
		err = fmt.Errorf("%w; it is the slot map, which the next checkpoint mends", err)
	}
	return errors.Join(untilSettled(s.headerFile().Check), err)
}

// checkLogs reads the logs that are being written. A store that only reads has replayed its own.
func (s *Store) checkLogs(ctx context.Context) error {
	if s.log == nil {
		return nil
	}
	s.checkpoint.Lock()
	config, h, unread := s.logs(), s.checkpoint.header, s.logSize()
	if s.log.Sync() != nil {
		unread = 0 // The next write reports that.
	}
	logs, err := freezeLogs(config, h.FirstLog)
	s.checkpoint.Unlock()
	if err != nil {
		return err
	}
	config.FS = logs
	err = commit.ReadLogs(config, h.FirstLog, s.config.Key.NewLog(h.LogID, h.LogStart), func(size int, _ record.Ops) error {
		var length [binary.MaxVarintLen64]byte
		unread -= int64(size + binary.PutUvarint(length[:], uint64(size)))
		return ctx.Err()
	})
	if err == nil && unread > 0 {
		err = fault.Corrupt(s.path+logSuffix+"*", 0, "the log has lost its end")
	}
	return errors.Join(err, logs.Close())
}

// headerFile returns a new view of the header, with which to read what the file has now.
func (s *Store) headerFile() *disk.HeaderFile {
	return &disk.HeaderFile{File: s.file, Path: s.path, Key: s.config.Key}
}

// freeLeaked frees the slots to which only damaged pages referred, once those pages have been given up.
func (s *Store) freeLeaked(ctx context.Context) error {
	if err := s.guard.Enter(); err != nil {
		return err
	}
	defer s.guard.Leave()
	s.checkpoint.Lock()
	checker := s.engine.NewChecker(s.checkpoint.slotMap)
	s.checkpoint.Unlock()
	if err := checker.Run(ctx); err != nil {
		return err
	}
	s.checkpoint.Lock()
	defer s.checkpoint.Unlock()
	checker.FreeLeaked()
	return nil
}
