"""What is mutated, and which tests must notice."""

from typing import NamedTuple

# Every function of a file.
ALL = ("*",)
# Only the statements that name a verdict. Every file under audit/checks gets at least this.
VERDICTS = ()


class Group(NamedTuple):
    # By file or folder: the functions that are mutated whole.
    functions: dict[str, tuple[str, ...]]
    # Arguments for pytest. A surviving mutant costs all the tests that reach it, so these are quick ones.
    tests: list[str]


def _tests(file: str, *names: str) -> list[str]:
    return [f"tests/checks/{file}.py::test_{name}" for name in names]


GROUPS = {
    "judge": Group(
        {
            "audit/oracle": ALL,
            "audit/judge": ALL,
            # These only word a failure that has been decided.
            "audit/judge/diagnosis.py": VERDICTS,
            "audit/judge/excerpts.py": VERDICTS,
            # In the group `verdicts`, which has its tests.
            "audit/guards/hidden_copies.py": VERDICTS,
            "audit/judge/findings.py": ("passed", "total", "plus", "misreported", "totals"),
            "audit/verify/command.py": ("failure", "_script", "run"),
            "audit/verify/subject.py": ("judge_engine", "judge_command", "judge_bytes", "_run_command"),
        },
        [
            "tests/judge/test_subject.py",
            "tests/judge/test_steps.py",
            "tests/judge/test_pieces.py",
            "tests/judge/test_printed.py",
            "tests/judge/test_values.py",
            "tests/judge/test_saved_later.py",
            "tests/oracle/test_definition.py",
            "tests/oracle/test_encoded.py",
            "tests/oracle/test_prefetch.py",
            "tests/judge/test_output.py::test_a_blank_row_of_csv_excuses_one_row_of_nulls",
            "tests/judge/test_command.py::test_failures_are_described",
            "tests/judge/test_command.py::test_only_a_stage_that_was_cut_short_is_excused",
        ],
    ),
    "stamps": Group(
        {
            "audit/checks/timestamp/steps.py": ALL,
            "audit/checks/timestamp/chain.py": ALL,
            "audit/checks/timestamp/signature.py": ALL,
            "audit/checks/timestamp/revocation.py": ALL,
            "audit/checks/timestamp/preregistration.py": (
                "is_before",
                "has_serial",
                "follows",
                "_with_accuracy",
            ),
            "audit/checks/timestamp/ots.py": ("_leads_to_block", "_has_work", "_is_before"),
        },
        [
            f"tests/checks/timestamp/test_{name}.py"
            for name in ("checklist", "chain", "cases", "preregistration", "ots", "edges", "trust")
        ],
    ),
    "studies": Group(
        {
            "audit/checks/timestamp/contents.py": ("reject_any", "check", "_changed"),
            "audit/checks/timestamp/checksums.py": ("leads_outside", "fault_in_name", "unlike_listed_data"),
            "audit/checks/timestamp/recorded.py": ("_has_passed", "_results_match", "_inputs_match"),
            "audit/checks/timestamp/bag.py": ("check",),
            "audit/checks/timestamp/pack_check.py": ("_holds_only", "_recorded"),
            "audit/checks/timestamp/many.py": ("_worst",),
            "audit/checks/timestamp/certificates.py": ("anchors", "is_in_period"),
            "audit/checks/determinism/once.py": ("_judge_scripts", "_doubt"),
        },
        [
            *(f"tests/checks/timestamp/test_{name}.py" for name in ("folders", "analysis", "pack", "trust")),
            "tests/checks/determinism/test_once.py",
        ],
    ),
    "context": Group(
        {"audit/checks/context/comparison.py": ALL, "audit/checks/context/texts.py": ALL},
        [
            "tests/checks/test_context.py",
            "tests/checks/test_context_rules.py",
            "tests/checks/test_context_logs.py",
            "tests/context/test_careful.py",
            "-k",
            "not random_conversations and not misbehaves",
        ],
    ),
    "verdicts": Group(
        {
            "audit/checks": VERDICTS,
            "audit/checks/compare/check.py": (
                "compare",
                "_read",
                "_refuse_if",
                "_sign_of_failure",
                "_differs_from_its_oracle",
                "_is_copy",
                "_differences",
                "_gaps",
            ),
            "audit/checks/determinism/results.py": ("add", "hold_to", "verdict", "_unequal_outputs"),
            "audit/verify/summary.py": ("miscounts", "_verdict"),
            "audit/checks/replay/check.py": ("_report",),
            "audit/checks/overlap/check.py": ("_doubts", "_ids_in_whole_rows", "_refuse_disagreement"),
            "audit/guards/hidden_copies.py": ("hidden_copy",),
            "audit/checks/quality/copies.py": ALL,
            "audit/checks/quality/run_cells.py": ("_cut_while_reasoning",),
            "audit/checks/quality/analysis.py": ("_verdict",),
            "audit/checks/quality/cells.py": (
                "share",
                "worst_shares",
                "is_within_margin",
                "_verdict",
                "_doubt",
                "without_copies",
                "_largest_falls",
                "_is_significant_loss",
            ),
            "audit/checks/replay/differences.py": ("compare", "is_same"),
            "audit/checks/timestamp/checklist.py": ("run_steps", "verdict_of"),
            "audit/report/model.py": ("exit_code", "__bool__"),
        },
        [
            "tests/checks/test_verdicts.py",
            "tests/checks/test_compare.py",
            "tests/checks/dedup/test_hidden_copies.py",
            "tests/checks/quality/test_copies.py",
            *_tests(
                "dedup/test_seen",
                "an_id_in_whole_rows_would_hide_a_copy",
                "an_id_that_hides_nothing_raises_no_doubt",
            ),
            *_tests(
                "quality/test_endpoint",
                "a_reply_that_is_cut_inside_reasoning_that_the_prompt_opened_has_no_answer",
                "replies_that_were_all_cut_off_do_not_pass",
            ),
            *_tests(
                "quality/test_statistics",
                "a_pass_needs_room_to_fall",
                "all_ties_pass_only_from_59_pairs",
                "bonferroni_raises_the_bar_for_a_fail",
                "a_significant_gain_is_no_fail_and_a_small_significant_loss_is",
                "large_losses_among_small_gains_fail",
                "missing_scores_are_no_zeros_and_help_no_pass",
                "what_could_not_have_failed_does_not_pass",
            ),
            *_tests(
                "test_per_row", "counts", "a_subject_that_strips_cr_is_named", "nothing_to_check_is_no_pass"
            ),
            *_tests(
                "test_context",
                "it_reports_the_saving_and_passes_our_own_output",
                "a_command_that_misbehaves_fails",
            ),
            *_tests(
                "determinism/test_engine",
                "an_empty_corpus_is_inconclusive",
                "the_result_is_the_same_every_time_and_holds_the_outputs_own_digest",
            ),
        ],
    ),
}
