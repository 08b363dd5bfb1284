package main

import "github.com/gobftree/go-bftree/bftree"

type checkCommand struct {
	storeArg
}

func (c *checkCommand) Run(s *session) error {
	err := s.read(c.Dir, func(tree *bftree.Tree) error { return s.overLeaves("check", tree, tree.Check) })
	if err == nil {
		s.note("no damage found in %s", c.Dir)
	}
	return err
}
