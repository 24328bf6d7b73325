//go:build !amd64 || purego

package clubcard

import (
	"github.com/limelite-pki/limelite/filter/internal/scan"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

func (p *probe) run(_ lanes.Path, passed *[scan.BatchSize]uint8, digests []lanes.Digest, rows []row) int {
	return p.portable(passed, digests, rows)
}
