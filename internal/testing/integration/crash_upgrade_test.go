//go:build integration && linux

package integration_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/drill"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// TestUpgradeFailsAtEachStep fails each storage step of an upgrade and of the two
// releases after it. Each round needs a log of its own, which is too slow for make test.
func TestUpgradeFailsAtEachStep(t *testing.T) {
	const steps = "append, blob, bundle, checkpoint, close inbox, cosigned checkpoint, note, open inbox, policy, seal"
	drill.EachStep(t, steps, func(t *testing.T) func(context.Context) {
		return func(ctx context.Context) {
			if !t.Run("round", func(t *testing.T) { crossWithFault(ctx, t) }) {
				t.FailNow()
			}
		}
	})
}

func crossWithFault(ctx context.Context, t *testing.T) {
	c := drill.NewCrossing(t)
	c.NoteDir = t.TempDir()
	for _, cosigner := range c.Cosigners { // they have tests of their own
		poll := cosigner.Poll
		cosigner.Poll = func(context.Context) error { return poll(t.Context()) }
	}
	failed := func(err error) bool {
		if !errors.Is(err, drill.ErrInjected) {
			st.Check(t, err)
		}
		c.Verify()
		return err != nil
	}
	if _, err := publisher.Upgrade(ctx, string(c.Data)); failed(err) {
		c.Upgrade()
	}
	for range 2 {
		if _, err := c.Release(ctx, publisher.Request{Paths: c.Next()}); failed(err) {
			break
		}
	}
	c.Finish()
}

// killUpgrade kills the upgrade at each of its events, and each of the two releases
// after it at every fifth.
func killUpgrade(t *testing.T, b binaryFile) {
	for victim, stride := range []int{1, 5, 5} {
		landed := 0
		for at, late := 1, 0; late < 3; at += stride {
			if !t.Run(fmt.Sprintf("command %d at %d", victim, at), func(t *testing.T) {
				if crossWithKill(t, b, victim, at) {
					landed++
				} else {
					late++
				}
			}) {
				return
			}
		}
		// An upgrade is so brief that it may outrun every shot.
		if t.Logf("%d kills landed in command %d", landed, victim); landed == 0 && victim > 0 {
			t.Errorf("no kill landed in release %d after the upgrade", victim)
		}
	}
}

func crossWithKill(t *testing.T, b binaryFile, victim, at int) (killed bool) {
	c, scope := drill.NewCrossing(t), newScope(t)
	for i := range 256 { // so that every blob is watched
		st.Check(t, os.MkdirAll(filepath.Join(c.Data.Public(), "blobs", fmt.Sprintf("%02x", i)), 0o755))
	}
	if victim > 0 {
		c.Upgrade()
	}
	if victim > 1 {
		c.Finish()
	}
	scope.watch(string(c.Data), writes)
	if victim == 0 {
		killed = scope.shoot(exec.Command(string(b), "upgrade", "--dir", string(c.Data)), at, nil).killed
		c.Upgrade()
	} else {
		cmd := b.publishFiles(c.World, "1m", c.Next())
		stop := cosigning(c.Series)
		defer stop()
		killed = scope.shoot(cmd, at, nil).killed
		stop()
	}
	c.Verify()
	c.Finish()
	c.Finish()
	return killed
}
