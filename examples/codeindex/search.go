package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/gobftree/go-bftree/bftree"
)

// search prints each use of the identifiers that start with prefix.
func search(tree *bftree.Tree, prefix string, out io.Writer) (matches int64, err error) {
	uses := tree.NewIter(bftree.Prefix([]byte(useTable + prefix)))
	defer func() { err = cmp.Or(err, uses.Close()) }()
	for key := range uses.All() {
		identifier, file, line := parseUseKey(key)
		path, err := tree.Get(fileKey(file))
		if err != nil {
			return matches, err
		}
		fmt.Fprintf(out, "%-24s %s:%d\n", identifier, path, line)
		matches++
	}
	return matches, uses.Err()
}
