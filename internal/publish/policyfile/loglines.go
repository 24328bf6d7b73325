package policyfile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// AddLogKey adds a second key of the log, with the URL that the first has.
func AddLogKey(ctx context.Context, d datadir.Dir, origin, vkey string) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		if t.find("log", vkey) >= 0 {
			return errors.New("the log's key is being rotated already: end that with --finish")
		}
		i := slices.IndexFunc(t.lines, func(line string) bool { return isKeyOf(origin, line) })
		if i < 0 {
			return fmt.Errorf("the policy has no key for the log %s", origin)
		}
		words := strings.Fields(t.lines[i])
		words[1] = vkey
		t.lines = slices.Insert(t.lines, i+1, strings.Join(words, " "))
		return nil
	})
}

func isKeyOf(origin, line string) bool {
	words := strings.Fields(line)
	return len(words) > 1 && words[0] == "log" && strings.HasPrefix(words[1], origin+"+")
}

// KeepLogKey removes every key of the log but vkey.
func KeepLogKey(ctx context.Context, d datadir.Dir, origin, vkey string) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		if t.find("log", vkey) < 0 {
			return errors.New("the policy lacks the new key: run rotate without --finish, and hand out the policy")
		}
		t.lines = slices.DeleteFunc(t.lines, func(line string) bool {
			return isKeyOf(origin, line) && strings.Fields(line)[1] != vkey
		})
		return nil
	})
}
