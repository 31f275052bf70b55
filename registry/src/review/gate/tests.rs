//! Tests every way in against every state of an entity.

use super::*;

/// A row is a state of the entity and a change to it. A column is a way in, in the order of `ways_in`.
///
/// `=` unchanged, `.` waits for review; approved as `O`perator's, `H`armless, `F`irst delivery,
/// `R`ollover, from a `T`rusted source, or `V`ouched for.
const TABLE: &str = "
    nobody   other            . . O O  . . V V F  . . F F . .
    upstream other            . . O O  . . V V F  . . . F . .
    other    nothing          . . O O  . . . . F  . . . F . .
    other    keys             . . O O  . . . . F  . . . F . .
    other    harmless+allowed . . O O  . . . . F  . . . F . .
    other    other            . . O O  . . . . F  . . . F . .
    same     nothing          = = = =  = = = = =  = = = = . =
    same     keys             . . O O  . R V R F  . T . F . T
    same     keys+leaves      . . O O  . R V R F  . T . F . T
    same     harmless         . . O O  . . V V F  . . . F . .
    same     harmless+allowed H H O O  H H H H F  . T . F . T
    same     harmless+allowed+leaves . . O O  . R V R F  . T . F . T
    same     keys+harmless    . . O O  . . V V F  . . . F . .
    same     keys+harmless+allowed . . O O  . R V R F  . T . F . T
    same     other            . . O O  . . V V F  . . . F . .
    same     keys+other+allowed . . O O  . . V V F  . . . F . .
    vouched  nothing          = = = =  = = = = =  = = = = . =
    vouched  keys             . . O O  . . V V F  . . . F . .
    vouched  harmless+allowed . . O O  . . V V F  . . . F . .
    vouched  other            . . O O  . . V V F  . . . F . .
";

fn ways_in() -> [WayIn; 15] {
    let hosted = |is_operators_first, is_signed_by_approved_key, is_vouched: bool| WayIn::SelfHosted {
        is_operators_first,
        is_followed: true,
        is_signed_by_approved_key,
        voucher: is_vouched.then(|| "urn:authority".to_owned()),
    };
    let polled = |is_operators_first, names_the_entity, is_trusted, is_of_handshake| WayIn::PolledKeys {
        is_operators_first,
        names_the_entity,
        is_trusted,
        is_of_handshake,
    };
    [
        WayIn::Upload,
        WayIn::EntityToken,
        WayIn::Import,
        WayIn::OperatorRestore,
        hosted(false, false, false),
        hosted(false, true, false),
        hosted(false, false, true),
        hosted(false, true, true),
        hosted(true, false, false),
        polled(false, false, false, false),
        polled(false, false, true, false),
        polled(true, false, false, false),
        polled(true, true, false, false),
        polled(false, false, false, true),
        polled(false, false, true, true),
    ]
}

fn rows() -> impl Iterator<Item = (&'static str, Facts, Vec<&'static str>)> {
    TABLE.trim().lines().map(|row| {
        let words: Vec<&str> = row.split_whitespace().collect();
        let has = |word: &str| words[1].split('+').any(|part| part == word);
        let facts = Facts {
            holder: match words[0] {
                "nobody" => Holder::Nobody,
                "upstream" => Holder::Upstream,
                "other" => Holder::OtherOwner,
                _ => Holder::SameOwner,
            },
            is_withdrawn: false,
            is_only_vouched_for: words[0] == "vouched",
            changes: Changes { keys: has("keys"), harmless: has("harmless"), other: has("other") },
            leaves_a_feed: has("leaves"),
            has_domain_clash: false,
            has_new_claims: false,
            allows_harmless: has("allowed"),
        };
        (row, facts, words[2..].to_vec())
    })
}

fn letters(facts: Facts) -> Vec<&'static str> {
    let letter = |way_in: &WayIn| match decide(way_in, facts) {
        Decision::Unchanged => "=",
        Decision::Review => ".",
        Decision::Approve(Ground::Operator) => "O",
        Decision::Approve(Ground::Harmless) => "H",
        Decision::Approve(Ground::FirstDelivery) => "F",
        Decision::Approve(Ground::Rollover) => "R",
        Decision::Approve(Ground::TrustedSource) => "T",
        Decision::Approve(Ground::Voucher(_)) => "V",
    };
    ways_in().iter().map(letter).collect()
}

#[test]
fn each_way_in_skips_review_only_where_the_table_says() {
    for (row, facts, expected) in rows() {
        assert_eq!(letters(facts), expected, "{row}");
    }
}

#[test]
fn only_an_operator_brings_back_what_was_withdrawn() {
    for (row, facts, _) in rows() {
        assert_eq!(letters(Facts { is_withdrawn: true, ..facts }).concat(), "..OO...........", "{row}");
    }
}

#[test]
fn only_an_operator_approves_a_change_to_an_entity_in_anothers_domain() {
    for (row, facts, expected) in rows() {
        let expected: Vec<_> =
            expected.into_iter().map(|letter| if "=O".contains(letter) { letter } else { "." }).collect();
        assert_eq!(letters(Facts { has_domain_clash: true, ..facts }), expected, "{row}");
    }
}

#[test]
fn a_source_that_the_entity_does_not_follow_changes_nothing_by_itself() {
    let way_in = WayIn::SelfHosted {
        is_operators_first: false,
        is_followed: false,
        is_signed_by_approved_key: true,
        voucher: None,
    };
    for (row, facts, _) in rows() {
        assert!(matches!(decide(&way_in, facts), Decision::Unchanged | Decision::Review), "{row}");
    }
}

#[test]
fn a_new_claim_sends_an_upload_to_review_and_holds_up_nothing_else() {
    for (row, facts, mut expected) in rows() {
        expected[..2].fill(".");
        assert_eq!(letters(Facts { has_new_claims: true, ..facts }), expected, "{row}");
    }
}
