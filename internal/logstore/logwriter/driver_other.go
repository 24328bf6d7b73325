//go:build !unix

package logwriter

import (
	"context"
	"fmt"
	"runtime"

	"github.com/transparency-dev/tessera"
)

func newDriver(context.Context, string) (tessera.Driver, error) {
	return nil, fmt.Errorf("writing a log needs the file locks of Linux or macOS: on %s, only the other roles run", runtime.GOOS)
}
