package publisher

import (
	"testing"
	"time"
)

func TestWhenCosignersAreHurried(t *testing.T) {
	s := &scheduler{link: new(link)}
	for i, c := range []struct {
		waited             time.Duration
		news, quorum, want bool
	}{
		{time.Minute, false, false, false},
		{haste, true, false, false},
		{time.Minute, true, true, false},
		{time.Minute, true, false, true},
		{time.Minute, true, false, false}, // not twice running
		{time.Minute, true, false, true},
	} {
		stop := s.whileCollecting(nil)
		if c.news {
			s.link.announce()
		}
		if got := stop(c.waited, c.quorum); got != c.want {
			t.Errorf("release %d: the wait ends %v, want %v", i, got, c.want)
		}
	}
}
