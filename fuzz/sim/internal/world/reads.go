package world

import (
	"bytes"
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// A reading reads something of a source, and adds that to a call.
type reading struct {
	name string
	read func(*client, workload.Source, *history.Call) error
}

var (
	// On a Tree, these take effect at one moment.
	pointReadings = []reading{
		{"Get", (*client).readValue}, {"Get", (*client).readValue}, {"Get", (*client).readValue}, {"Get", (*client).readValue},
		{"Stat", (*client).readSize}, {"Count", (*client).readCount},
	}
	// On a Tree, these read each key at a moment of its own.
	walkReadings = []reading{{"GetMany", (*client).readMany}, {"a walk", (*client).readRange}, {"a walk", (*client).readRange}}
)

// readSome makes a few reads of a source that shows one moment.
func (c *client) readSome(from workload.Source, call *history.Call) error {
	for range 1 + c.g.IntN(4) {
		readings := workload.Pick(c.g, pointReadings, pointReadings, walkReadings)
		if err := workload.Pick(c.g, readings...).read(c, from, call); err != nil {
			return err
		}
	}
	return nil
}

func (c *client) readTree() {
	r := workload.Pick(c.g, pointReadings...)
	if c.g.OneIn(20) {
		r = reading{"Buckets", (*client).readBuckets}
	}
	call := c.begin(r.name, history.Atomic)
	c.end(call, r.read(c, c.tree, call))
}

func (c *client) walkTree() {
	r := workload.Pick(c.g, walkReadings...)
	call := c.begin(r.name, history.Walk)
	c.end(call, r.read(c, c.tree, call))
}

// get is a Get on the Tree. The value is nil for an absent key.
func (c *client) get(bucket string, key []byte) (value []byte, ok bool) {
	call := c.begin("Get", history.Atomic)
	value, err := lookUp(c.tree, call, bucket, key)
	return value, c.end(call, err)
}

func lookUp(from workload.Source, call *history.Call, bucket string, key []byte) ([]byte, error) {
	value, err := workload.LookUp(workload.ReaderOf(from, bucket), key)
	if err == nil {
		call.Saw(history.Read{Bucket: bucket, Span: history.Only(key), Found: recordsOf(key, value)})
	}
	return value, err
}

// recordsOf returns one record, or none if value is nil.
func recordsOf(key, value []byte) model.Records {
	if value == nil {
		return nil
	}
	return model.Records{{Key: key, Value: value}}
}

func (c *client) readValue(from workload.Source, call *history.Call) error {
	_, err := lookUp(from, call, c.bucket(), c.g.NewKey())
	return err
}

func (c *client) readSize(from workload.Source, call *history.Call) error {
	bucket, key := c.bucket(), c.g.NewKey()
	read := history.Read{Bucket: bucket, Span: history.Only(key), Detail: history.Sizes}
	info, err := workload.ReaderOf(from, bucket).Stat(key)
	if err == nil {
		read.Found = model.Records{{Key: key, Value: workload.Noise[:info.Size], Expires: info.Expires}}
	} else if !errors.Is(err, bftree.ErrNotFound) {
		return err
	}
	call.Saw(read)
	return nil
}

func (c *client) span() model.Range {
	if c.g.OneIn(8) {
		return model.Range{}
	}
	return c.g.Span(c.plan.keys, workload.Pick(c.g, 3, 10, 50))
}

func (c *client) readCount(from workload.Source, call *history.Call) error {
	return count(from, call, c.bucket(), c.span())
}

func count(from workload.Source, call *history.Call, bucket string, span model.Range) error {
	keys, err := workload.ReaderOf(from, bucket).Count(span)
	if err == nil {
		call.Saw(history.Read{Bucket: bucket, Span: span, Detail: history.Number, Count: int(keys)})
	}
	return err
}

func (c *client) readBuckets(from workload.Source, call *history.Call) error {
	names, err := from.Buckets()
	if err != nil {
		return err
	}
	for _, bucket := range c.allSpaces()[1:] {
		read := history.Read{Bucket: bucket, Detail: history.Presence}
		if slices.Contains(names, bucket) {
			read.Count = 1
		}
		call.Saw(read)
	}
	return nil
}

func (c *client) readMany(from workload.Source, call *history.Call) error {
	bucket, keys := c.bucket(), make([][]byte, 1+c.g.IntN(12))
	for i := range keys {
		keys[i] = c.g.NewKey()
	}
	values, err := workload.ReaderOf(from, bucket).GetMany(keys)
	for i, value := range values {
		call.Saw(history.Read{Bucket: bucket, Span: history.Only(keys[i]), Found: recordsOf(keys[i], value)})
	}
	return err
}

// readRange walks a range in either direction. It may stop early, and may sleep or write on its way.
func (c *client) readRange(from workload.Source, call *history.Call) error {
	read := history.Read{Bucket: c.bucket(), Span: c.span()}
	backward, limit, pauseAt := c.g.OneIn(3), workload.Pick(c.g, 1, 5, 1000, 1000), c.g.IntN(8)
	it := workload.ReaderOf(from, read.Bucket).NewIter(read.Span)
	records := it.All()
	if backward {
		records = it.Backward()
	}
	for key, value := range records {
		key = bytes.Clone(key)
		read.Found = append(read.Found, &model.Record{Key: key, Value: append([]byte{}, value...)})
		if len(read.Found) == limit {
			if backward {
				read.Span.Start = key
			} else {
				read.Span.End = history.Only(key).End
			}
			break
		}
		if len(read.Found) == pauseAt && call.Kind == history.Walk {
			workload.Pick(c.g, (*client).nap, (*client).writeOne, (*client).jumpClock)(c)
		}
	}
	if backward {
		slices.Reverse(read.Found)
	}
	err := it.Close()
	if err == nil {
		call.Saw(read)
	}
	return err
}

// allSpaces returns every key space that a run may write, model.Own first.
func (c *client) allSpaces() []string {
	spaces := append(slices.Clone(c.g.Spaces), notes)
	slices.Sort(spaces)
	return slices.Compact(spaces)
}

// readAll reads every record of a source that shows one moment, with its deadline. It also counts them.
func (c *client) readAll(from workload.Source, call *history.Call) error {
	contents, err := workload.ReadContents(from, nil)
	if err != nil {
		return err
	}
	spaces := slices.Concat(c.allSpaces(), contents.Buckets())
	slices.Sort(spaces)
	for _, bucket := range slices.Compact(spaces) {
		if err := c.readDeadlines(workload.ReaderOf(from, bucket), contents[bucket]); err != nil {
			return err
		}
		call.Saw(history.Read{Bucket: bucket, Detail: history.Records, Found: contents[bucket]})
		if err := count(from, call, bucket, model.Range{}); err != nil {
			return err
		}
	}
	return nil
}

func (c *client) readDeadlines(from workload.Reader, records model.Records) error {
	if c.plan.deadlineOneIn == 0 {
		return nil
	}
	for _, record := range records {
		info, err := from.Stat(record.Key)
		if err != nil {
			return err
		}
		record.Expires = info.Expires
	}
	return nil
}

// audit reads the whole store in a View, and runs Check.
func (c *client) audit() *history.Call {
	call := c.begin("a View of everything", history.Atomic)
	c.end(call, c.tree.View(func(tx *bftree.Tx) error { return c.readAll(tx, call) }))
	c.check()
	return call
}
