package records

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/cmd/bftree/internal/human"
)

// base64Suffix on a field's name marks bytes that are not text.
const base64Suffix = "_base64"

// objects makes records of JSON Lines.
type objects struct {
	lines              *lines
	bucket, key, value field
	expires            field
}

// nameMatch ranks how closely a member's name matches a field.
type nameMatch int

const (
	noMatch nameMatch = iota
	matchIgnoringCase
	matchExact
	matchAsGiven // the very name that the user gave, which outranks its base64 form
)

// field picks one member out of each object.
type field struct {
	role             string // "key", "value", "bucket" or "deadline"
	flag             string // that chooses the field
	name, base64Name []byte
	given            bool // the user chose the name

	best    nameMatch // among the current object's members so far
	matches int       // how many members match that closely
	raw     []byte    // the JSON text of the last such member
	encoded bool      // that member has the base64 name
	buf     []byte
}

func newField(role, choice string) field {
	name := cmp.Or(choice, role)
	return field{role: role, flag: role, name: []byte(name), base64Name: []byte(name + base64Suffix), given: choice != ""}
}

func newBucketField(choice string) field {
	f := newField("bucket", cmp.Or(choice, bucketField))
	f.flag, f.given = bucketFlag, choice != ""
	return f
}

func newObjects(text *lines, opts Options) (*objects, error) {
	if opts.Delimiter != "" || opts.Header != nil || opts.NoQuotes {
		return nil, errorAt(0, "the input is JSON Lines, which has no delimiter, header or choice of quotes; "+
			"if it is a table, pass --format csv or --format tsv")
	}
	if opts.Ragged {
		return nil, errorAt(0, "the input is JSON Lines, whose extra fields are always ignored; "+
			"leave out --ragged, or, if it is a table, pass --format csv or --format tsv")
	}
	return &objects{
		lines: text, expires: newField("deadline", expiresField),
		bucket: newBucketField(opts.BucketFrom), key: newField("key", opts.Key), value: newField("value", opts.Value),
	}, nil
}

func (o *objects) next() (Record, error) {
	for {
		line, err := o.lines.nextUncommented()
		mark := commentMarkOf(line)
		if err != nil {
			return Record{}, suggestComment(err, mark)
		}
		// Files joined with cat keep their byte-order marks.
		if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark))); len(line) == 0 {
			continue
		}
		rec, err := o.parse(line)
		if err != nil {
			return Record{}, suggestComment(errorAt(o.lines.number, "%v", err), mark)
		}
		return rec, nil
	}
}

func (o *objects) parse(line []byte) (rec Record, err error) {
	if line[0] != '{' || !json.Valid(line) {
		return Record{}, notAnObject(line)
	}
	o.bucket.reset()
	o.expires.reset()
	o.key.reset()
	o.value.reset()
	for rest := line; ; {
		var name, raw []byte
		if name, raw, rest = nextMember(rest); name == nil {
			break
		}
		if name, err = unquote(name); err != nil {
			return Record{}, err
		}
		o.bucket.consider(name, raw)
		o.expires.consider(name, raw)
		o.key.consider(name, raw)
		o.value.consider(name, raw)
	}
	key, keyErr := o.key.content()
	value, valueErr := o.value.content()
	bucket, bucketErr := o.bucketName()
	expires, expiresErr := o.deadline()
	return Record{Bucket: bucket, Key: key, Value: value, Expires: expires, Line: o.lines.number}, cmp.Or(keyErr, valueErr, bucketErr, expiresErr)
}

func notAnObject(line []byte) error {
	switch {
	case line[0] == '[':
		return errors.New("this is a JSON array, not one object a line; convert it with jq -c '.[]'")
	case string(line) == "{":
		return errors.New("this object spans lines, and each must be on one; convert the input with jq -c")
	case line[0] == '{':
		return fmt.Errorf("not valid JSON: %w", json.Unmarshal(line, &struct{}{}))
	default:
		return fmt.Errorf("expected a JSON object, found %s", human.Quote(line))
	}
}

func (f *field) reset() { f.best, f.matches = noMatch, 0 }

// consider records a member, unless an earlier one matches the field more closely.
func (f *field) consider(name, raw []byte) {
	match := f.match(name)
	if match == noMatch || match < f.best {
		return
	}
	if match > f.best {
		f.best, f.matches = match, 0
	}
	f.raw, f.encoded = raw, bytes.EqualFold(name, f.base64Name)
	f.matches++
}

func (f *field) match(name []byte) nameMatch {
	switch {
	case f.given && bytes.Equal(name, f.name):
		return matchAsGiven
	case bytes.Equal(name, f.name), bytes.Equal(name, f.base64Name):
		return matchExact
	case bytes.EqualFold(name, f.name), bytes.EqualFold(name, f.base64Name):
		return matchIgnoringCase
	default:
		return noMatch
	}
}

// content returns the chosen member's value: a string unquoted, and any other
// JSON as it was typed.
func (f *field) content() ([]byte, error) {
	switch {
	case f.matches == 0:
		return nil, fmt.Errorf("the object has no field %q; choose another with --%s", f.name, f.flag)
	case f.matches > 1:
		return nil, fmt.Errorf("the object has more than one field %q or %q", f.name, f.base64Name)
	case string(f.raw) == "null":
		return nil, fmt.Errorf("the %s is null, which a store cannot hold", f.role)
	case f.raw[0] != '"' && f.encoded:
		return nil, fmt.Errorf("field %q is not a string", f.base64Name)
	case f.raw[0] != '"':
		return f.raw, nil
	}
	text, err := unquote(f.raw)
	if err != nil || !f.encoded {
		return text, err
	}
	if f.buf, err = base64.StdEncoding.AppendDecode(f.buf[:0], text); err != nil {
		return nil, fmt.Errorf("field %q: %w", f.base64Name, err)
	}
	return f.buf, nil
}
