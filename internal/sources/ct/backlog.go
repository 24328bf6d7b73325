package ct

import (
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// A Backlog says how far behind its log a Reading is.
type Backlog struct {
	Left    int64     // entries that the newest known head has, and that are not read
	Covered time.Time // the newest timestamp that can be covered; zero if none can
}

// BacklogOf returns the backlog of a Reading, which may be nil, against its own head.
func BacklogOf(r *formats.Reading) Backlog {
	if r == nil {
		return Backlog{}
	}
	return Backlog{Left: int64(r.Head.Size - r.End), Covered: ctclaim.Newest(r)}
}
