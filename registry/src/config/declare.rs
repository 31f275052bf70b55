//! Defines the macro that turns one list of settings into the typed structs and the list of their descriptions.

/// Describes one setting, for the settings file, the environment variables and the manual.
pub struct SettingSpec {
    pub name: &'static str,
    /// The default value. It is empty if the setting has no default.
    pub default: &'static str,
    /// The lines of its documentation, in Markdown.
    pub about: &'static [&'static str],
}

macro_rules! settings {
    (
        $($(#[doc = $doc:literal])+ $name:ident: $kind:ty = $default:expr, $read:expr;)*
        $([$section:ident: $Section:ident] {
            $(
                $(#[doc = $inner_doc:literal])+
                $inner_name:ident: $inner_kind:ty = $inner_default:expr, $inner_read:expr;
            )*
        })*
    ) => {
        /// All the settings. This struct holds secrets, so it does not implement `Debug`.
        pub struct Config {
            $($(#[doc = $doc])+ pub $name: $kind,)*
            $(pub $section: $Section,)*
        }

        $(pub struct $Section {
            $($(#[doc = $inner_doc])+ pub $inner_name: $inner_kind,)*
        })*

        pub const SPECS: &[$crate::config::declare::SettingSpec] = &[
            $($crate::config::declare::SettingSpec {
                name: stringify!($name),
                default: $default,
                about: &[$($doc),+],
            },)*
            $($($crate::config::declare::SettingSpec {
                name: concat!(stringify!($section), ".", stringify!($inner_name)),
                default: $inner_default,
                about: &[$($inner_doc),+],
            },)*)*
        ];

        impl Config {
            pub fn read(given: &$crate::config::given::Given) -> Result<Self, $crate::config::given::ConfigError> {
                Ok(Self {
                    $($name: given.read(stringify!($name), $default, $read)?,)*
                    $($section: $Section {
                        $($inner_name: given.read(
                            concat!(stringify!($section), ".", stringify!($inner_name)),
                            $inner_default,
                            $inner_read,
                        )?,)*
                    },)*
                })
            }
        }
    };
}
pub(super) use settings;
