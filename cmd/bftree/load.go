package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/progress"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/records"
)

type loadCommand struct {
	storeArg
	createFlags
	compressFlags
	File string `arg:"" optional:"" default:"-" help:"The input. Without it, or with -, stdin."`

	Format    records.Format `enum:"auto,csv,tsv,jsonl" default:"auto" help:"One of ${enum}."`
	Encoding  string         `placeholder:"NAME" help:"Encoding of input without a byte-order mark, such as windows-1252 (default: utf-8)."`
	Key       string         `placeholder:"COLUMN" help:"Column of the keys, by name or by number from 1; or their JSON field (default: key)."`
	Value     string         `placeholder:"COLUMN" help:"Column or JSON field of the values (default: value)."`
	Skip      uint16         `placeholder:"N" help:"Ignore the first N lines."`
	Delimiter string         `placeholder:"CHAR" help:"What separates cells: one character, or \"tab\" (default: detected)."`
	Header    *bool          `negatable:"" help:"Whether the table has a header row (default: detected)."`
	NoQuotes  bool           `help:"Quotes in a table are plain text."`
	Ragged    bool           `help:"Ignore the extra cells of a row that has more than the first row."`
	Comment   string         `placeholder:"CHAR" help:"Ignore the lines that start with this character."`

	bucketFlags
	BucketFrom string `xor:"bucket" placeholder:"COLUMN" help:"Column or JSON field that names each record's bucket (default: bftree_bucket, if there is one)."`
}

func (*loadCommand) Help() string {
	return "Cells are stored as typed. A record replaces any earlier one with its key. " +
		"At a bad line or on Ctrl-C, the load stops, keeps the records before that point and says how many they are."
}

func (c *loadCommand) Run(e *env) error {
	bucket, err := c.bucket()
	if err != nil {
		return err
	}
	in, err := e.openInput(c.File)
	if err != nil {
		return err
	}
	defer in.close()
	reader, err := unlessCancelled(e.ctx, func() (*records.Reader, error) { return records.NewReader(in, c.options(bucket)) })
	if err != nil {
		return loadError(in, err, "nothing was stored")
	}
	for _, note := range reader.Notes {
		e.note("%s: %s", in.name, note)
	}
	ctx, cancel := context.WithCancel(e.ctx)
	defer cancel()
	l := loader{source: startPrefetch(ctx, reader)}
	// Input that is wrong from its first record on must not leave an empty store.
	if !l.source.next() && l.source.err != nil {
		return loadError(in, l.source.err, "nothing was stored")
	}
	// The input can be loaded again, so no write-ahead log is needed. Close makes
	// the load durable, and a crash before Close leaves a prefix of the input.
	tree, err := e.open(c.Store, c.createFlags, bftree.Options{Durability: bftree.NoLog, Compress: c.Compress})
	if err != nil {
		return err
	}
	stop := e.showProgress("load", func() progress.Status {
		return progress.Status{Done: in.consumed.Load(), Total: in.size, Detail: human.Count(l.stored.Load(), "record")}
	})
	err = l.store(ctx, tree)
	saved := tree.Stats().BytesSaved
	err = cmp.Or(err, tree.Close())
	stop()
	if err == nil && c.Compress {
		e.note("compression saved %s", human.Size(int64(saved)))
	}
	return l.report(e, in, err)
}

func (c *loadCommand) options(bucket string) records.Options {
	return records.Options{
		FileName: c.File, Format: c.Format, Encoding: c.Encoding, Key: c.Key, Value: c.Value,
		Skip: int(c.Skip), Delimiter: c.Delimiter, Header: c.Header, NoQuotes: c.NoQuotes,
		Ragged: c.Ragged, Comment: c.Comment, Bucket: bucket, BucketFrom: c.BucketFrom,
	}
}

// report says what was stored, however the load ended.
func (l *loader) report(e *env, in *input, storeErr error) error {
	stored := human.Count(l.stored.Load(), "record")
	switch {
	case storeErr != nil:
		return fmt.Errorf("%w (only a first part of the input, or none, was stored; it is safe to load it again)", storeErr)
	case l.source.err != nil:
		return loadError(in, l.source.err, fmt.Sprintf("stored %s, the last from line %d, and nothing after it", stored, l.lastLine))
	case l.stored.Load() == 0:
		e.note("stored 0 records: %s holds none", in.name)
	case l.repeats > 0:
		e.note("stored %s under %s: where a key is repeated, its last value is kept",
			stored, human.Count(l.stored.Load()-l.repeats, "key"))
	default:
		e.note("stored %s", stored)
	}
	return nil
}

// loadError combines the cause of a failed load with what was stored.
func loadError(in *input, cause error, outcome string) error {
	if bad, ok := errors.AsType[*records.Error](cause); ok && bad.Line > 0 {
		return fmt.Errorf("%s, %w (%s)", in.name, cause, outcome)
	}
	return fmt.Errorf("%w (%s)", cause, outcome)
}
