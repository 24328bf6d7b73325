package main

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestExamples parses each example as the command that it names would.
func TestExamples(t *testing.T) {
	t.Parallel()
	invocation, word := regexp.MustCompile(`(?m)(?:^|[ (])limelite ([^|>#)\n]*)`), regexp.MustCompile(`"[^"]*"|\S+`)
	walk(rootCommand(nil, io.Discard, io.Discard), func(cmd *cobra.Command) {
		if cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary, or an example of itself", cmd.CommandPath())
		}
		if cmd.Parent() == cmd.Root() && cmd.GroupID == "" {
			t.Errorf("%s is in no group", cmd.CommandPath())
		}
		for _, example := range invocation.FindAllStringSubmatch(strings.ReplaceAll(cmd.Example, "\\\n", ""), -1) {
			named, rest, err := rootCommand(nil, io.Discard, io.Discard).Find(word.FindAllString(example[1], -1))
			st.Check(t, err)
			for _, err := range []error{named.ParseFlags(rest), named.ValidateArgs(named.Flags().Args()), named.ValidateRequiredFlags(), named.ValidateFlagGroups()} {
				if err != nil {
					t.Errorf("limelite %s: %v", example[1], err)
				}
			}
		}
		var out bytes.Buffer
		args := append([]string{"help"}, strings.Fields(cmd.CommandPath())[1:]...)
		if status := run(t.Context(), args, nil, &out, &out); status != 0 || !strings.Contains(out.String(), cmd.Example) {
			t.Errorf("%v: exit status %d:\n%s", args, status, &out)
		}
	})
}
