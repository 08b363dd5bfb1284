package model

import "fmt"

// Brief prints a key or a value in hexadecimal. Of a long one it prints only the two ends and
// the length.
func Brief(data []byte) string {
	switch {
	case data == nil:
		return "nil"
	case len(data) <= 20:
		return fmt.Sprintf("'%x'", data)
	}
	return fmt.Sprintf("'%x..%x'(%d bytes)", data[:6], data[len(data)-6:], len(data))
}

// BriefRange prints both bounds of a range as Brief does.
func BriefRange(span Range) string {
	return "[" + Brief(span.Start) + ", " + Brief(span.End) + ")"
}

// BriefBucket names a key space.
func BriefBucket(bucket string) string {
	if bucket == Own {
		return "the tree"
	}
	return "bucket " + Brief([]byte(bucket))
}
