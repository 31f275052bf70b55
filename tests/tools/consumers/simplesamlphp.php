<?php
// Runs SimpleSAMLphp in the current folder, which holds signing-cert.pem.
//
//     simplesamlphp.php HOME load FEED                prints each entityID of a feed, having checked the signature
//     simplesamlphp.php HOME find ENTITY_ID           prints an IdP's first sign-on URL, by the folder's config.php
//
// `find` first runs the metarefresh module, if the folder has a config-metarefresh.php.

use SimpleSAML\Configuration;
use SimpleSAML\Metadata\MetaDataStorageHandler;
use SimpleSAML\Metadata\SAMLParser;

[, $home, $command, $subject] = $argv;
require $home . '/lib/_autoload.php';

$here = getcwd() . '/';
$config = [];
if (file_exists('config.php')) {
    require $here . 'config.php';
}
$config += [
    'basedir' => $here,
    'certdir' => $here,
    'datadir' => $here,
    'metadatadir' => $here,
    'tempdir' => $here,
    'logging.handler' => 'stderr',
    'logging.level' => SimpleSAML\Logger::ERR,
    'timezone' => 'UTC',
];
Configuration::setConfigDir($here);
Configuration::setPreLoadedConfig(Configuration::loadFromArray($config));

if ($command === 'load') {
    $entities = SAMLParser::parseDescriptorsFile($subject);
    // The signature is the whole feed's, so one entity speaks for all.
    if (!end($entities)->validateSignature(['signing-cert.pem'])) {
        throw new RuntimeException('the signature is bad');
    }
    foreach ($entities as $entity) {
        $roles = [$entity->getMetadata20IdP(), $entity->getMetadata20SP(), $entity->getAttributeAuthorities()];
        if (array_filter($roles)) {
            echo $entity->getEntityId(), "\n";
        }
    }
    exit;
}

if (file_exists('config-metarefresh.php')) {
    require $home . '/modules/metarefresh/lib/MetaLoader.php';
    require $home . '/modules/metarefresh/hooks/hook_cron.php';
    $cron = ['tag' => 'hourly', 'summary' => []];
    metarefresh_hook_cron($cron);
    fwrite(STDERR, implode("\n", $cron['summary']));
}
$idp = MetaDataStorageHandler::getMetadataHandler()->getMetaData($subject, 'saml20-idp-remote');
echo $idp['SingleSignOnService'][0]['Location'];
