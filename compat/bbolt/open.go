package bbolt

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/compat/bbolt/internal/boltfile"
)

const (
	storeMagic = "Bf-Tree\n" // see docs/format.md
	lockRetry  = 20 * time.Millisecond
)

var errForeignStore = fmt.Errorf("%w: the file is a Bf-Tree store, but not one of compat/bbolt", ErrInvalid)

// Open opens the database in the file at path, and recovers it if it crashed. A missing file is
// made with the given mode. Nil options mean DefaultOptions.
//
// A file that bbolt wrote is left as it is, and gives an error that matches ErrInvalid: see Convert.
//
// While the DB is open, its log and a scratch file lie beside the file. Close removes them.
func Open(path string, mode os.FileMode, options *Options) (*DB, error) {
	o := cmp.Or(options, DefaultOptions, new(Options))
	path, start, err := touch(path, mode, o)
	if err != nil {
		return nil, err
	}
	if boltfile.HasMagic(start) {
		return nil, fmt.Errorf("%w: %s was written by bbolt itself; copy it with Convert(from, to), or with the command \"bftree import FROM TO\"",
			ErrInvalid, path)
	}
	tree, err := openTree(path, o)
	switch {
	case errors.Is(err, bftree.ErrCorrupt) && !bytes.HasPrefix(start, []byte(storeMagic)) && len(start) > 0:
		return nil, ErrInvalid
	case errors.Is(err, bftree.ErrCorrupt):
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	case errors.Is(err, bftree.ErrVersion):
		return nil, ErrVersionMismatch
	case err != nil:
		return nil, err
	}
	db := &DB{
		NoSync: o.NoSync, MaxSize: o.MaxSize, MaxBatchSize: defaultMaxBatchSize,
		NoFreelistSync: o.NoFreelistSync, NoGrowSync: o.NoGrowSync, PreLoadFreelist: o.PreLoadFreelist, Mlock: o.Mlock,
		MmapFlags: o.MmapFlags, FreelistType: o.FreelistType,
		path: path, readOnly: o.ReadOnly, logger: o.Logger, tree: tree,
	}
	if db.writer.open, db.moments.tree = true, tree; !o.NoStatistics {
		db.counters = new(counters)
	}
	if err := db.View(func(tx *Tx) (err error) { db.writer.meta, err = tx.records.meta(); return err }); err != nil {
		_ = db.Close() // Nothing was written.
		return nil, err
	}
	return db, nil
}

// touch opens or makes the file as bbolt would, and returns its name and its first bytes.
func touch(path string, mode os.FileMode, o *Options) (name string, start []byte, err error) {
	open, flag := os.OpenFile, os.O_RDWR|os.O_CREATE
	if o.OpenFile != nil {
		open = o.OpenFile
	}
	if o.ReadOnly {
		flag = os.O_RDONLY
	} else {
		setLogsAside(path)
	}
	file, err := open(path, flag, mode)
	if err != nil {
		return "", nil, err
	}
	start = make([]byte, boltfile.MagicEnd)
	n, err := file.ReadAt(start, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return file.Name(), start[:n], cmp.Or(err, file.Close())
}

// setLogsAside renames the logs of a database whose file is gone, since programs remove that file to start
// afresh. It may only have been moved, so they are kept. The tree reports any that stay in the way.
func setLogsAside(path string) {
	if _, err := os.Stat(path); err == nil {
		return
	}
	path = linkTarget(path)
	dir, name := filepath.Split(path)
	entries, _ := os.ReadDir(cmp.Or(dir, "."))
	for _, entry := range entries {
		number, found := strings.CutPrefix(entry.Name(), name+"-log.")
		// The file is looked for again, since another Open may have made it and this log.
		if found && logNumber.MatchString(number) && wantAbsent(path) == nil {
			_ = os.Rename(dir+entry.Name(), fmt.Sprintf("%s-orphan-%d.%s", path, time.Now().UnixNano(), number))
		}
	}
}

var logNumber = regexp.MustCompile(`^[0-9]{8,}$`)

// linkTarget returns the path that a symbolic link names, which need not exist. What is no link names itself.
func linkTarget(link string) string {
	target, err := os.Readlink(link)
	if err != nil || filepath.IsAbs(target) {
		return cmp.Or(target, link)
	}
	dir, _ := filepath.Split(link)
	return dir + target
}

// openTree waits for the file's lock. The log is not synced by the tree but by Tx.Commit, since
// DB.NoSync may change at any time.
func openTree(path string, o *Options) (*bftree.Tree, error) {
	options := &bftree.Options{
		CacheSize: o.CacheSize, Durability: bftree.AsyncLog, ReadOnly: o.ReadOnly, Shared: o.ReadOnly, Logger: slogTo(o.Logger),
	}
	for began := time.Now(); ; time.Sleep(lockRetry) {
		tree, err := bftree.OpenFile(path, options)
		if !errors.Is(err, bftree.ErrLocked) {
			return tree, err
		} else if o.Timeout != 0 && time.Since(began) >= o.Timeout {
			return nil, ErrTimeout
		}
	}
}
