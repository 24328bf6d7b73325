//go:build !unix || aix || solaris

package durable

import (
	"os"
	"time"
)

// Here a file cannot stay locked while it is renamed, so only its age tells that
// it was abandoned.

func hold(*os.File) (release func(), ok bool) { return func() {}, true }

func removeAbandoned(name string) {
	if info, err := os.Lstat(name); err == nil && time.Since(info.ModTime()) > 24*time.Hour {
		_ = os.Remove(name)
	}
}
