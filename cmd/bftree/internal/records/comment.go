package records

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// A comment is a line that starts with Options.Comment, outside any quoted cell.
// Comments are never guessed, because a key may start with any character.

// commentMarks are the characters for which a refusal suggests --comment.
const commentMarks = "#%;"

// ignoreComments makes nextUncommented skip the lines that start with mark, unless
// mark is empty. It also drops the comments at the start, which could fill a sample.
func (l *lines) ignoreComments(mark string) error {
	if mark == "" {
		return nil
	}
	if utf8.RuneCountInString(mark) != 1 || mark == `"` || strings.TrimSpace(mark) == "" {
		return errorAt(0, "--comment takes one character other than a quote or white space, not %q", mark)
	}
	l.comment = []byte(mark)
	for l.readAhead(); len(l.ahead) > 0; l.readAhead() {
		count := 0
		for count < len(l.ahead) && (l.isComment(l.ahead[count]) || len(trimLineEnd(l.ahead[count])) == 0) {
			count++
		}
		if count == 0 {
			break
		}
		if err := l.skip(count); err != nil {
			return err
		}
	}
	return nil
}

func (l *lines) isComment(line []byte) bool {
	return l.comment != nil && bytes.HasPrefix(line, l.comment)
}

// nextUncommented is next without the comments, whose encoding does not matter.
func (l *lines) nextUncommented() ([]byte, error) {
	for {
		line, err := l.next()
		if !l.isComment(line) {
			return line, err
		}
		l.comments++
	}
}

// commentMarkOf returns the first byte of line if it is one of commentMarks, or else 0.
func commentMarkOf(line []byte) byte {
	if len(line) > 0 && strings.IndexByte(commentMarks, line[0]) >= 0 {
		return line[0]
	}
	return 0
}

// suggestComment adds --comment to a refusal, unless mark is 0.
func suggestComment(err error, mark byte) error {
	refusal, ok := errors.AsType[*Error](err)
	if !ok || mark == 0 || refusal.Line == 0 {
		return err
	}
	advice := fmt.Sprintf("if lines that start with %q are comments, pass --comment '%c'", string(mark), mark)
	return &Error{Line: refusal.Line, Cause: refusal.Cause + "; " + advice}
}

// suggestCommentInSample is suggestComment for a refusal of the layout. It looks for a mark
// in the sampled lines, up to the one that was refused.
func (l *lines) suggestCommentInSample(err error) error {
	refusal, ok := errors.AsType[*Error](err)
	if !ok || l.comment != nil {
		return err
	}
	for i, line := range l.ahead {
		// A semicolon after the first line is more likely the end of an empty cell.
		if mark := commentMarkOf(line); mark != 0 && (mark != ';' || i == 0) && l.number+i < refusal.Line {
			return suggestComment(err, mark)
		}
	}
	return err
}
