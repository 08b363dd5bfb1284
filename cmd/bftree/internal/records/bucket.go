package records

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// MaxBucketName is the length of the longest name of a bucket.
const MaxBucketName = 255

const (
	// bucketField is the field or column that names a record's bucket. Other programs'
	// data often has a plain "bucket", which must not decide where a record goes.
	bucketField = "bftree_bucket"
	bucketFlag  = "bucket-from"
)

const ignoredBucketNote = `"bucket" is ignored like any other %s; if it names the records' buckets, pass --bucket-from bucket`

// placeInBucket checks the bucket of rec, and replaces it if the user chose one.
func (r *Reader) placeInBucket(rec *Record) error {
	if len(rec.Bucket) > MaxBucketName {
		return errorAt(rec.Line, "the bucket's name is too long: %s, and the limit is %d", human.Count(len(rec.Bucket), "byte"), MaxBucketName)
	}
	if len(r.target) == 0 {
		return nil
	}
	if r.first.Line == 0 {
		r.first = Record{Bucket: bytes.Clone(rec.Bucket), Line: rec.Line}
	}
	if !bytes.Equal(rec.Bucket, r.first.Bucket) {
		return errorAt(rec.Line, "this record is in %s and line %d is in %s, and --bucket would mix them; leave it out to keep both",
			describeBucket(rec.Bucket), r.first.Line, describeBucket(r.first.Bucket))
	}
	rec.Bucket = r.target
	return nil
}

func describeBucket(name []byte) string {
	if len(name) == 0 {
		return "no bucket"
	}
	return "bucket " + human.Quote(name)
}

// bucketName returns the bucket that the current object names, if it names one.
func (o *objects) bucketName() ([]byte, error) {
	if o.bucket.matches == 0 && !o.bucket.given {
		return nil, nil
	}
	return o.bucket.content()
}

// bucketNotes returns a note if the first object has a field "bucket" that has no role.
func bucketNotes(sample *lines, opts Options) []string {
	if opts.Bucket != "" || opts.BucketFrom != "" || opts.Key == "bucket" || opts.Value == "bucket" {
		return nil
	}
	probe := objects{
		lines: sample, expires: newField("deadline", expiresField),
		key: newField("key", opts.Key), value: newField("value", opts.Value), bucket: newBucketField("bucket"),
	}
	if _, err := probe.next(); err != nil {
		return nil
	}
	return []string{fmt.Sprintf(ignoredBucketNote, "field")}
}

// bucketColumn returns bucketField as the row spells it: spreadsheets and converters
// rewrite underscores. The row may be nil.
func (r *sampleRow) bucketColumn() string {
	for _, separator := range []string{"_", " ", "-", ""} {
		if name := strings.ReplaceAll(bucketField, "_", separator); r != nil && r.has(name) {
			return name
		}
	}
	return bucketField
}

// findBucketColumn completes a layout with the column of the buckets, if there is one.
// For a table without a header, header is nil.
func (s sniffer) findBucketColumn(l *layout, header *sampleRow) error {
	choice, err := parseColumn(bucketFlag, cmp.Or(s.opts.BucketFrom, header.bucketColumn()))
	switch {
	case err != nil:
		return err
	case header == nil && s.opts.BucketFrom != "" && choice.number == 0:
		return errorAt(0, "found no header to look for %q in; pass --header, or choose the column of --%s by number", choice.name, bucketFlag)
	case header == nil:
		l.bucketNumber = choice.number
	case s.opts.BucketFrom == "" && header.has(bucketField+base64Suffix):
		return errorAt(header.line, "the cells of a table are stored as typed, so column %q cannot be decoded; load JSON Lines instead", bucketField+base64Suffix)
	case s.opts.BucketFrom != "" || header.has(choice.name):
		index, err := choice.findIn(*header)
		if err != nil {
			return err
		}
		l.bucketNumber = index + 1
	default:
		if plain := header.columnsNamed("bucket"); s.opts.Bucket == "" && len(plain) > 0 && plain[0] != l.key && plain[0] != l.value {
			l.notes = append(l.notes, fmt.Sprintf(ignoredBucketNote, "column"))
		}
	}
	if l.bucketNumber == l.key+1 || l.bucketNumber == l.value+1 {
		return errorAt(0, "column %d holds the buckets; choose others with --key and --value", l.bucketNumber)
	}
	l.maxCells = max(l.maxCells, l.bucketNumber)
	return nil
}
