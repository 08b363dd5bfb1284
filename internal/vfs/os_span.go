package vfs

// maxSpanBytes leaves a long batch in several pieces, for the device to work on
// together.
const maxSpanBytes = 1 << 20

// span is a series of requests that follow one another in the file and in
// memory, so that one transfer serves them all.
type span struct {
	requests []Request
	buffer   []byte
}

// firstSpan returns the span that starts with the first request. It joins
// buffers only within the capacity of the first, which proves them to be parts
// of one allocation.
func firstSpan(requests []Request) span {
	buffer, count := requests[0].Buffer, 1
	for ; count < len(requests); count++ {
		next, rest := &requests[count], buffer[len(buffer):min(cap(buffer), max(len(buffer), maxSpanBytes))]
		if next.Offset != requests[0].Offset+int64(len(buffer)) ||
			len(next.Buffer) == 0 || len(next.Buffer) > len(rest) || &next.Buffer[0] != &rest[0] {
			break
		}
		buffer = buffer[:len(buffer)+len(next.Buffer)]
	}
	return span{requests: requests[:count], buffer: buffer}
}

func (s span) offset() int64 { return s.requests[0].Offset }

// transferFunc is a ReadAt or a WriteAt.
type transferFunc func(buffer []byte, offset int64) (int, error)

func transferSpans(requests []Request, transfer transferFunc) {
	for len(requests) > 0 {
		next := firstSpan(requests)
		if _, err := transfer(next.buffer, next.offset()); err == nil || len(next.requests) == 1 {
			setErrors(next.requests, err)
		} else {
			transferEach(next.requests, transfer) // to learn which of them fail
		}
		requests = requests[len(next.requests):]
	}
}

func transferEach(requests []Request, transfer transferFunc) {
	for i := range requests {
		_, requests[i].Err = transfer(requests[i].Buffer, requests[i].Offset)
	}
}

func setErrors(requests []Request, err error) {
	for i := range requests {
		requests[i].Err = err
	}
}
