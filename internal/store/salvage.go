package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/internal/record/keyset"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/internal/store/format1"
	"github.com/gobftree/go-bftree/internal/store/salvage"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Salvaged says what Salvage has saved.
type Salvaged struct {
	Records int64 // of users
	Buckets []string
	Lost    keyset.Spans // the stored keys that may be missing or stale
}

// Salvage collects what can be trusted of the store at from in a store of its own, describes that in
// result, and then writes a packed copy to to.
func Salvage(ctx context.Context, from, to string, config Config, result *Salvaged) (err error) {
	source, from, err := vfs.Resolve(from)
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	}
	inSource, listErr := list(source, from)
	isDir, model := listErr == nil, from
	if isDir {
		model = filepath.Join(from, fileName)
	}
	read, err := openToSalvage(source, from, model, inSource, config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, read.close()) }()
	target, to, err := vfs.Resolve(to)
	if err != nil {
		return fmt.Errorf("bftree: %w", err)
	} else if to == from { // A backup would take over one that is unfinished.
		return fmt.Errorf("bftree: %s is the store to salvage: %w", to, fs.ErrExist)
	}
	workPath, err := prepareTarget(target, to, isDir)
	if err != nil {
		return fmt.Errorf("bftree: start a salvage: %w", err)
	}
	target = vfs.Like(target, read.path)
	config.ReadOnly, config.Shared, config.Logged, config.Synced, config.Compress, config.FastDir = false, false, false, false, false, ""
	_ = target.Remove(workPath) // It is there only if the last attempt was killed.
	work, err := openFile(target, workPath, config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, work.Close(), target.Remove(workPath)) }()

	sink := &salvage.Sink{Engine: work.engine, Logger: config.Logger}
	if err := read.into(ctx, sink); err != nil {
		return err
	}
	if err := work.values.RebuildTables(ctx, sink.Lose); err != nil {
		return err
	}
	tx := work.transactions.Autocommit()
	buckets, bucketsErr := tx.Buckets()
	records, countErr := work.values.Count(tx, keyspace.Users)
	if err := cmp.Or(bucketsErr, countErr); err != nil {
		return err
	}
	*result = Salvaged{records, buckets, sink.Lost}
	sink.Progress("writing", 0, 0)
	if isDir {
		return work.Backup(ctx, to)
	}
	err = work.copyToFile(ctx, tx, target, to, claimNew)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return errors.Join(err, target.Remove(to))
	}
	return err
}

// A damagedStore is the source of a salvage. It holds the store's lock.
type damagedStore struct {
	close func() error
	path  string
	into  func(context.Context, *salvage.Sink) error
}

func openToSalvage(files vfs.FS, dir, path string, l listing, config Config) (*damagedStore, error) {
	if l.has(format1.LeavesName) && !format1.IsRetired(files, dir) {
		config.ReadOnly, config.Shared = true, false
		s, err := openBesideFormat1(files, dir, config)
		if err != nil {
			return nil, err
		}
		return &damagedStore{s.Close, s.path, func(ctx context.Context, sink *salvage.Sink) error {
			return salvage.ReadEngine(ctx, s.engine, s.counters.Leaves.Load(), sink)
		}}, nil
	}
	err := vfs.RefuseSpecial(files, path)
	var file vfs.PageFile
	if err == nil {
		file, err = files.OpenPages(path, vfs.ReadOnly, config.Pages)
	}
	if err != nil {
		return nil, fmt.Errorf("bftree: %w", err)
	}
	if err := file.Lock(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	source := salvage.Source{File: file, Path: path, Key: config.Key, Logs: logsOf(files, path)}
	return &damagedStore{file.Close, path, func(ctx context.Context, sink *salvage.Sink) error {
		return salvage.Read(ctx, source, sink)
	}}, nil
}

// workName ends the hidden name of the store to work in. Whatever has that name is removed.
const workName = ".bftree-salvage"

// prepareTarget refuses a target that holds anything, and returns the path of the store to work in.
func prepareTarget(files vfs.FS, to string, isDir bool) (workPath string, err error) {
	if !isDir {
		names, err := files.List(filepath.Dir(to))
		if err == nil && slices.Contains(names, filepath.Base(to)) {
			err = fmt.Errorf("%s: %w", to, fs.ErrExist)
		}
		return filepath.Join(filepath.Dir(to), "."+filepath.Base(to)+workName), err
	}
	_, err = prepareForBackup(files, to)
	return filepath.Join(to, workName), err
}
