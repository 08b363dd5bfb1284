package store

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/wal"
)

// recover replays the logs, if the header names any. A store that can be written then saves
// the result in a checkpoint, which needs no log.
func (s *Store) recover() (err error) {
	h := &s.checkpoint.header
	if s.durable() {
		if err := s.confirmHeader(); err != nil {
			return err
		}
	}
	var records uint64
	if h.FirstLog != 0 {
		records, err = s.engine.Replay(s.logs(), h.FirstLog, s.config.Key.NewLog(h.LogID, h.LogStart))
	}
	if err == nil && s.engine.HasTables.Load() {
		err = s.values.LoadTables()
	}
	if err != nil || h.FirstLog == 0 || !s.durable() {
		return err
	}
	if records > 0 {
		s.config.Logger.Info("recovered", "path", s.path, "records", records)
		s.engine.MergeForCheckpoint()
		return s.writeCheckpointLocked(whileOpen)
	}
	h.FirstLog = 0
	err = s.checkpoint.headerFile.Write(h)
	if err == nil {
		_ = wal.RemoveAll(s.logs()) // That makes room. What stays is removed after the next header.
	}
	return err
}

// confirmHeader writes the header again if a process may have been killed while it wrote one. Such a
// header can be read although it is not durable. It must be durable before the store reuses slots, or
// makes and removes logs.
func (s *Store) confirmHeader() error {
	c := &s.checkpoint
	names, err := s.fs.List(filepath.Dir(s.path))
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	// A log beside a file whose first header was lost would look like damage: see isUninitialized.
	isFirst := c.header.Sequence == 1
	if c.header.State == disk.StateClosed && !isFirst && !slices.ContainsFunc(names, s.logs().IsFile) {
		return nil // Nothing is written or removed before beginWriting has written its header.
	}
	if err := c.headerFile.Write(&c.header); err != nil {
		return err
	}
	_ = s.trim() // What was never finished may have filled the disk. A failure here is repeated later.
	return nil
}

// beginWriting starts a log, and has the header name it. The log gets a new id, so that it is
// never replayed onto another state of the store.
func (s *Store) beginWriting() (err error) {
	c := &s.checkpoint
	if !s.durable() {
		return nil
	}
	c.header.State, c.header.LogID, c.header.LogStart = disk.StateOpen, sched.Random.Uint64(), seal.Start{}
	s.logCipher = s.config.Key.NewLog(c.header.LogID, c.header.LogStart)
	if s.config.Logged {
		s.log, err = wal.Create(s.logs())
		if err != nil {
			return err
		}
		s.closers = append(s.closers, s.closeLog)
		c.header.FirstLog, err = s.log.Rotate() // The log is empty, so this only names it.
		if err != nil {
			return err
		}
	}
	if err := c.headerFile.Write(&c.header); err != nil {
		return err
	}
	s.cleanUpLocked()
	return nil
}

// closeLog closes the log, and removes it if the header no longer names it.
func (s *Store) closeLog() error {
	err := s.log.Close()
	if s.checkpoint.header.State == disk.StateClosed && s.ownsItsNames() {
		if err := wal.RemoveAll(s.logs()); err != nil {
			s.config.Logger.Warn("a log stays until the next Open", "path", s.path, "error", err)
		}
	}
	return err
}
