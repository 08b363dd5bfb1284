package store

import (
	"errors"
	"log/slog"
	"path/filepath"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/seal"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// fastName is the one file that a store has in its FastDir, and only while open.
const fastName = "bftree.fast"

// openTier adds the fast tier, if there is to be one. It is only a cache, so the
// store goes without rather than fail.
func (s *Store) openTier() {
	if s.config.FastDir == "" || !s.durable() {
		return
	}
	logger := s.config.Logger.With("fastdir", s.config.FastDir)
	if err := s.addTier(logger); err != nil {
		logger.Warn("fast tier: going without", "error", err)
	}
}

// addTier locks and empties the file of the fast tier, and gives it to the engine.
func (s *Store) addTier(logger *slog.Logger) error {
	files, dir, err := vfs.Resolve(s.config.FastDir)
	if err != nil {
		return err
	}
	files, path := vfs.Like(files, s.model()), filepath.Join(dir, fastName)
	if err := files.MkdirAll(dir); err != nil {
		return err
	}
	// The fast device may be of a kind that refuses direct I/O.
	file, err := vfs.OpenPagesOrBuffered(files, path, vfs.Create, s.config.Pages)
	if err != nil {
		return err
	}
	if err := file.Lock(); err != nil {
		return errors.Join(err, file.Close()) // The file is another store's, and stays.
	}
	discard := func() error { return errors.Join(file.Close(), files.Remove(path)) } // Windows removes no open file.
	if err := file.Truncate(0); err != nil {
		return errors.Join(err, discard())
	}
	s.engine.AddTier(s.config.Key.Pages(file, path, seal.TierPage, sched.Random.Uint64()), s.config.FastSize, logger)
	s.closers = append(s.closers, func() error {
		if err := discard(); err != nil {
			logger.Warn("fast tier: not closed cleanly", "error", err)
		}
		return nil
	})
	return nil
}
