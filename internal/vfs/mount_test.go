package vfs

import "testing"

func TestForFindsTheLongestMountedPrefix(t *testing.T) {
	outer, inner, newer := NewMemory(), NewMemory(), NewMemory()
	defer Mount("/mount/a/b/", inner)()
	defer Mount("/mount/a", outer)()
	unmount := Mount("/mount/a", newer)
	if For("/mount/a") != newer {
		t.Error("the newer mount does not hide the older")
	}
	unmount()
	unmount()
	for dir, want := range map[string]FS{
		"/mount/a": outer, "/mount/a/bc": outer, "/mount/a/b/..": outer, "/mount/a/b": inner, "/mount/a/b/c/d": inner,
		"/mount": OS, "/mount/ab": OS, "mount/a": OS, "": OS, "../..": OS,
	} {
		if For(dir) != want {
			t.Errorf("wrong file system for %q", dir)
		}
	}
}
