package fuzz

import (
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// auditDir opens the store in dir, audits it and closes it.
func auditDir(dir string, options *bftree.Options, states ...model.Contents) error {
	return auditStore(dir, false, options, states...)
}

// auditStore is auditDir with the choice of openStore.
func auditStore(dir string, asFile bool, options *bftree.Options, states ...model.Contents) error {
	tree, err := openStore(dir, asFile, options)
	if err != nil {
		return fmt.Errorf("failed Open: %w", err)
	}
	_, err = workload.Audit(tree, unexpired(states)...)
	return errors.Join(err, tree.Close())
}
